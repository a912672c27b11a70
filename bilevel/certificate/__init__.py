"""Checks a solution without the reformulation that produced it."""

from bilevel.certificate.check import Certificate, certify

__all__ = ["Certificate", "certify"]
