"""Limits on a spec, far above real use, so that a mistake is refused before it takes memory."""

FILE_BYTES = 16 * 2**20  # a spec or a data file
NESTING = 20
VALUES = 100_000  # YAML nodes with aliases expanded; a plain bracketed list is one
ALIASES = 1_000
EXTENDS = 20
STATES = 500  # also inputs, outputs, and either side of any matrix
NAMES = 1_000  # entries of one mapping, such as parameters
TABLE_NUMBERS = 600_000  # in all tables: written out in full, they must fit into one spec
TRANSFER_ORDER = 2_000  # the degrees of a transfer matrix's denominators, summed
