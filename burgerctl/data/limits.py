"""The sizes past which input is refused. docs/formats.md lists them."""

INGREDIENTS = 4096
NAME_CHARACTERS = 200
LINE_BYTES = 4 << 20
NESTING = 32
CONFIG_BYTES = 1 << 20
PICKLE_BYTES = 1 << 30
WORKBOOK_BYTES = 1 << 30
WORKBOOK_CELLS = 50_000_000
SHEET_ROWS = (1 << 20) - 1
GZIP_BYTES = 1 << 30
JSON_ARRAY_BYTES = 256 << 20
FORMULA_CHARACTERS = 1000
MIXTURE_CHARACTERS = 5000
CATEGORIES = 1000
SETTINGS = 64
CLAUSE_CHARACTERS = 1000
CLAUSES = 100
DECLARED_RANGES = 100
DESCRIBED_NAMES = 10_000
DESCRIPTORS = 2000
PROPERTIES = 4096
GOALS = 8
GRADES = 20
SUGGESTIONS = 1000
SHORTLIST = 5000
SPACED_SAMPLES = 100_000
MEASURED_CELLS = 50_000_000
SMALLEST_AMOUNT = 1e-15
LARGEST_AMOUNT = 1e15
COUNT = 10**15
EXACT_MASK_INGREDIENTS = 20
EXACT_CELLS = 50_000_000
STEPS = 100_000
EXPANSION = 1000
FREE_COST = 32 << 20
ROW_COST, CELL_COST = 100, 4


def is_too_costly(stored: int, *, unpacked: int, rows: int = 0, cells: int = 0) -> bool:
    """Whether `stored` bytes of a compressed file stand for more work than real data of that size does.

    The cost is in bytes. A row, or a list or an object within one, takes time and memory however short it is.
    """
    return unpacked + ROW_COST * rows + CELL_COST * cells > FREE_COST + EXPANSION * stored


def amount_fault(amount: float) -> str | None:
    """Say why a non-zero amount is not allowed in a recipe, or return None if it is allowed."""
    if amount < 0:
        return "negative; amounts must be positive"
    if not SMALLEST_AMOUNT <= amount <= LARGEST_AMOUNT:
        return f"outside the limits {SMALLEST_AMOUNT:g} to {LARGEST_AMOUNT:g}"
    return None


STEP_LEVELS = 10_000
"""The multiples of a setting's --step within its range."""
