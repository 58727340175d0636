"""The cells of a result, and the names of its replicates and errors."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, split_qualifier, tidy
from burgerctl.data.schema import Auxiliary
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
from burgerctl.formats.tables.cells.titles import parse_title, words_of

FAILED = "failed"
_PAIRS = "true/false pass/fail passed/failed yes/no y/n wahr/falsch ja/nein vrai/faux oui/non"
PASS_OR_FAIL = {word: 1.0 - side for pair in _PAIRS.split() for side, word in enumerate(pair.split("/"))}
"""The number for each word of a result that has two outcomes."""
_ABOVE = re.compile(r"(?:>=?|[≥≧⩾＞]|min\.?(?![a-z])|over |above ) ?(.+)|(.*[0-9]) ?\+", re.IGNORECASE)
_BELOW = re.compile(r"(?:<=?|[≤≦⩽＜]|under |below ) ?(.+)", re.IGNORECASE)
_UNDETECTED = re.compile(
    r"(?:[<≤] ?|below (?:the )?)(?:l?lo[dq]|m?dl|detection(?: limit)?)"
    r"|b\.?[dq]\.?l|not? detect\w+|undetect\w+|traces?|tr"
)
_OFF_THE_SCALE = re.compile(r"(?:[>≥] ?|above |over ?)(?:uloq|range|max)|tntc")
_REPEAT = r"rep(?:l|licate|licat|eat|etition)?|trial|run|test|measurement|meas|reading|specimen"
_REPLICATE = re.compile(rf"(?:(.*?) )??(?:({_REPEAT}) ?(?:no )?)([0-9]{{1,2}}|(?<= )[a-f])(?: (.+))?")
_NUMBERED = re.compile(r"(.*?[^0-9 ]) ?r?([0-9]{1,2})")
_DEVIATION = r"s ?d|std|st ?dev|std dev|standard deviation|deviation|error|err|uncertainty|±|\+/"
_STANDARD_ERROR = r"s ?e ?m|s ?e|std ?err(?:or)?|standard error(?: of the mean)?"
_OTHER_SPREAD = r"cv|rsd|ci(?: ?95)?|95 ?%? ?ci|variance"
_SPREAD = rf"(?P<sem>{_STANDARD_ERROR})|(?P<sd>{_DEVIATION})|(?P<spread>{_OTHER_SPREAD})"
_SUFFIXED = re.compile(rf"(?:(?P<stem>.+?) )??(?:{_SPREAD})")
_PREFIXED = re.compile(rf"(?:{_SPREAD}) (?:of )?(?P<stem>.+)")
_AMBIGUOUS = ("se", "s e", "cv", "ci")
"""These may be selenium, crystal violet or a colour index, so they count only beside a result's name."""
_MEAN = re.compile(r"(?:mean|avg|average) (.+)|(.+) (?:mean|avg|average)")
_ORDER = re.compile(
    r"(?:(?:run|std|standard|test|trial|mixing|random) ?)?order|run (?:no|nr|number|seq(?:uence)?)|sequence"
    r"|rep(?:licate|eat)?s?(?: (?:no|nr|number))?|n rep(?:licate)?s|blocks?|pt ?type"
)


def side_of_unstated_limit(cell: Cell) -> int:
    """-1 for a cell such as <LOD, 1 for one such as >ULOQ, and otherwise 0."""
    text = fold(cell).removesuffix(".") if isinstance(cell, str) else ""
    return -1 if _UNDETECTED.fullmatch(text) else 1 if _OFF_THE_SCALE.fullmatch(text) else 0


def _key(text: str) -> str:
    """Equal numbers have one key, however they are written."""
    is_number = re.fullmatch(r"[-+]?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]{1,2})?", text.strip())
    return repr(float(text.replace(",", "."))) if is_number else fold(text)


def split_limit(cell: Cell) -> tuple[Cell, int]:
    """Split `>70` into ("70", 1), and `<0.5` into ("0.5", -1). Any other cell has the side 0."""
    if not isinstance(cell, str):
        return cell, 0
    for pattern, side in ((_ABOVE, 1), (_BELOW, -1)):
        if (match := pattern.fullmatch(as_text(cell))) and re.search("[0-9]", match[0]):
            return match[match.lastindex or 0], side
    return cell, 0


def grade_key(word: str) -> str:
    """The key that is equal for `very low`, `Very-Low` and `VERY_LOW`. A sign, as in `B-`, is kept."""
    return re.sub(r"(?<=\w)[-_](?=\w)", " ", fold(word))


def _checked_grades(given: Iterable[str | tuple[str, Sequence[str]]]) -> dict[str, tuple[str, ...]]:
    """Each is NAME=poor,fair,good, or a name and its words."""
    grades: dict[str, tuple[str, ...]] = {}
    for item in given:
        name, listed = item.partition("=")[::2] if isinstance(item, str) else item
        words = tuple(tidy(str(word)) for word in (listed.split(",") if isinstance(listed, str) else listed))
        if not tidy(name) or not all(words) or not 2 <= len(words) <= limits.GRADES:
            raise UsageError(
                f"--grades takes a name and 2 to {limits.GRADES} words, the lowest first, as in "
                f"finish=poor,fair,good; not {quote(item)}"
            )
        if len(set(map(grade_key, words))) < len(words):
            raise UsageError(f"--grades gives {quote(name)} a word twice")
        if grades.setdefault(tidy(name), words) != words:
            raise UsageError(f"--grades gives {quote(name)} two orders; keep one")
    return grades


@dataclass(frozen=True)
class ResultWords:
    """The words that a laboratory writes in place of a number, as --missing, --failed and --grades say."""

    missing: Sequence[str] = ()
    failed: Sequence[str] = ()
    grades: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, missing: Sequence[str], failed: Sequence[str], grades: Iterable[str | tuple[str, Sequence[str]]]
    ) -> "ResultWords":
        if both := set(map(fold, missing)) & set(map(fold, failed)):
            raise UsageError(f"{quote(min(both))} is given to both --missing and --failed; keep one")
        return cls(missing, failed, _checked_grades(grades))

    @cached_property
    def _missing_keys(self) -> set[str]:
        return set(map(fold, self.missing))

    @cached_property
    def _failed_keys(self) -> set[str]:
        return {FAILED, *map(_key, self.failed)} - set(map(_key, self.missing))

    def is_missing(self, cell: Cell) -> bool:
        return bool(self.missing) and fold(as_text(cell)) in self._missing_keys

    def is_failure(self, cell: Cell) -> bool:
        return (_key if self.failed else fold)(as_text(cell)) in self._failed_keys

    def is_pass_or_fail(self, cells: Iterable[Cell]) -> bool:
        """Whether a column holds words such as pass and fail, and no number but 0 and 1.

        Among numbers, `fail` is no 0. Nor is `failed`, unless another such word stands beside it.
        """
        texts = {fold(as_text(cell)) for cell in set(cells) if not is_blank(cell)} - self._missing_keys
        words = {text for text in texts - {"0", "1"} if not self.is_failure(text)}
        known = words & PASS_OR_FAIL.keys()
        return bool(known) and not any(re.search("[0-9]", text) for text in words)

    def numbers_for(self, cells: Iterable[Cell], grades: Sequence[str] | None) -> dict[str, float]:
        """The number for each word of a column, by its `grade_key`. Grades count from 1."""
        if grades:
            return {grade_key(word): float(rank) for rank, word in enumerate(grades, 1)}
        if not self.is_pass_or_fail(cells):
            return {}
        # Beside yes and no, `failed` is no answer, but an experiment that gave none.
        says_pass = any(fold(as_text(cell)).startswith("pass") for cell in set(cells))
        declared = set(map(fold, self.failed))
        if not says_pass:
            declared.add(FAILED)
        return {word: number for word, number in PASS_OR_FAIL.items() if word not in declared}

    def with_ranks(self, clause: str) -> str:
        """Turn `finish>=good` into `finish>=3`."""
        parts = re.split(r"([<>]?=|[≤≥])", clause)
        for name, words in self.grades.items():
            ranks = {grade_key(word): str(rank) for rank, word in enumerate(words, 1)}
            if grade_key(name) in (grade_key(split_qualifier(part)[1]) for part in parts):
                parts = [ranks.get(grade_key(part), part) for part in parts]
        return "".join(parts)


def read_word(text: str) -> tuple[float, int] | None:
    """The value and the side of a result that a record gives as text, or None if it cannot be read.

    The value of a failure is NaN, and that of a censored result is its limit.
    """
    if fold(text) == FAILED:
        return math.nan, 0
    number, side = split_limit(text)
    if side and re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?", str(number)):
        return float(number), side
    return None


def _result_named(stem: str, results: Mapping[str, str]) -> str | None:
    """The result with these words, or else the only one that starts with them, as `haze NTU` does."""
    longer = [name for words, name in results.items() if words.startswith(f"{stem} ")]
    return results.get(stem) or (longer[0] if len(longer) == 1 else None)


def _spread(words: str, others: Mapping[str, str]) -> Auxiliary | None:
    for pattern in (_SUFFIXED, _PREFIXED):
        if not (match := pattern.fullmatch(words)):
            continue
        kind: Literal["sd", "sem", "spread"] = "sem" if match["sem"] else "sd" if match["sd"] else "spread"
        result = _result_named(match["stem"], others) if match["stem"] else None
        if result or (pattern is _SUFFIXED and match[kind] not in _AMBIGUOUS):
            return Auxiliary(kind, result or match["stem"] or "")
    return None


def _families(words: Mapping[str, str], is_result: Callable[[str], bool]) -> dict[str, list[str]]:
    """The names of each series of replicates, by their stem. `strength 7` and `strength 28` are none."""
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for name, text in words.items():
        if match := _REPLICATE.fullmatch(text):
            series[match[1] or match[4] or ""][match[3].lstrip("0")] = name
        elif (match := _NUMBERED.fullmatch(text)) and is_result(match[1]):
            series[match[1]][match[2].lstrip("0")] = name
    return {
        stem: list(members.values())
        for stem, members in series.items()
        if len(members) > 1
        and set(members) in (set(map(str, range(1, len(members) + 1))), set("abcdef"[: len(members)]))
    }


def auxiliaries_of(names: Iterable[str], results: Iterable[str] = ()) -> dict[str, Auxiliary]:
    """Find the auxiliary ones among `names`. A unit in a name is passed over.

    `results` are the names that are known to be results, which makes `strength 1` a replicate, whereas
    `resin 1` is not. A name without a stem, as `sd` or `rep1`, has an empty `of`.
    """
    titles = {name: parse_title(name) for name in names}
    words = {name: words_of(t.short if t.unit or t.measured_in else name) for name, t in titles.items()}
    known = {words_of(name): name for name in results}
    plain = {text: name for name, text in words.items() if not _SUFFIXED.fullmatch(text)}
    means = {m[1] or m[2]: name for text, name in plain.items() if (m := _MEAN.fullmatch(text))}
    others = known | means | plain
    found: dict[str, Auxiliary] = {}
    for stem, members in _families(words, lambda stem: stem in known or stem in means).items():
        found |= dict.fromkeys(members, Auxiliary("replicate", others.get(stem, stem)))
    others = {text: name for text, name in others.items() if name not in found}
    for name, text in words.items():
        auxiliary = Auxiliary("order") if _ORDER.fullmatch(text) else _spread(text, others)
        if auxiliary and name not in found:
            found[name] = auxiliary
    return found


def described_results(names: Sequence[str], wanted: Sequence[str] = ()) -> dict[str, Auxiliary]:
    """The auxiliary ones among results, in the order of their columns, each with the result that it is of.

    A plain `sd` describes the result before it, and a plain `rep1` the first that is `wanted`, or else that
    one.
    """
    auxiliaries = auxiliaries_of(names, [*names, *wanted])
    latest = ""
    for name in names:
        if (auxiliary := auxiliaries.get(name)) is None:
            latest = name
        elif not auxiliary.of and auxiliary.kind != "order":
            principal = [
                other for other in (*wanted, latest, *names) if other in names and other not in auxiliaries
            ]
            of = principal[0] if auxiliary.kind == "replicate" and principal else latest
            auxiliaries[name] = auxiliary._replace(of=of)
    return auxiliaries
