"""The most that a study or a case may hold. Each limit lies well above real use, and is checked before it costs."""

FILE_BYTES = 50_000_000  # twice the largest published case; a workbook may also unpack to no more
SETTINGS_BYTES = 1_000_000
ROWS = 1_048_576  # as in a spreadsheet; of any file, table or matrix, with the empty ones
COLUMNS = 16_384  # likewise
CELLS = 10_000_000  # of a table or matrix, with the empty ones
NAME_LENGTH = 200
LARGEST = 1e12  # far above any power, energy or price, and far below where solvers lose their meaning
NESTING = 50  # of brackets and of dotted names, in settings and cases

BUSES = 100_000  # the largest published case has 82,000
HOURS = 100_000
ELEMENT_HOURS = 5_000_000  # buses, branches, units and points of cost curves, times hours

CASE_TOKENS = 2_000_000  # a row of plain numbers is one
CASE_STATEMENTS = 20_000
CASE_VALUES = 50_000_000  # that all of a case's statements read, copy or work out
