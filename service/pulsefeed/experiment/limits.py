"""How large an experiment may be. Each limit is well above real use."""

MAX_REACTORS = 1_000
MAX_GROUP_REACTORS = 48
MAX_DURATION_MIN = 14 * 24 * 60
MAX_SLOTS = 20_000
MAX_NAME_LENGTH = 64
MAX_VOLUME_UL = 1e7
