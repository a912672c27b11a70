"""The fuzzy study: a genetic search for PV and batteries, with an hourly dispatch of the batteries inside it."""
