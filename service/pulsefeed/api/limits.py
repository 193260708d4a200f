"""How large a request may be. Each limit is well above real use."""

MAX_BODY_BYTES = 16 * 2**20
MAX_BODY_VALUES = 1_000_000  # a parsed value takes many times the memory of its text
MAX_ROWS = 100_000
MAX_PULSES = 10_000
MAX_VOIDED = 10_000
MAX_REASON_LENGTH = 500
MAX_KEY_LENGTH = 255
MAX_PAGE = 50_000
