"""Telling from their names which results are replicates or errors of another, or only the order of runs."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

from burgerctl.data.schema import Auxiliary
from burgerctl.formats.tables.cells.titles import parse_title, words_of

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
