"""What the name of a column says: whose demand it is, and whether active or reactive."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pglearn_datasets.generation.time_series.cells.units import Unit, split_units


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


LEVELS = {"bus": "bus", "node": "bus", "area": "area", "zone": "zone"}
GENERATORS = _words("gen generator unit")
DEMAND = _words("load loads demand consumption pd qd pload qload last verbrauch charge carga demanda")
GENERATION = _words("generation wind solar pv hydro renewable renewables production erzeugung")
PRICES = _words("price prices lmp lmps lbmp preis preise")
_OTHER = _words(
    "gen gens generator generators pg qg pgen qgen output supply dispatch injection storage battery reserve cost costs "
    "temp temperature humidity voltage voltages volt volts v vm kv angle deg degc ka amp amps current hz frequency "
    "flow loss losses line branch shunt factor pf status flag quality capacity rating ratings limit"
)
NOT_DEMAND = GENERATION | PRICES | _OTHER
_ACTIVE, _REACTIVE = _words("p pd pload"), _words("q qd qload reactive")
_PLAIN = _words("bus area zone p pd q qd reactive load demand total active power")
_FILLER = DEMAND | _PLAIN | _words("node real actual metered forecast net energy value in at of no id set average avg")
_KEYS = _words("name region location ptid subregion respondent authority type variable code id site country scenario")
_KEYS |= {*LEVELS, "no", "number", "index"}
_QUARTER = re.compile(r"(?<![a-z])q ?[1-4](?:(?:19|20)\d\d)?(?!\d)|(?<!\d)[1-4]q(?![a-z])")
LONGEST_NAME = 200


@dataclass(frozen=True)
class Heading:
    """A name that may be that of a demand. None means that the name does not say."""

    number: int
    level: str | None
    reactive: bool | None
    units: tuple[Unit, ...]
    words: frozenset[str]
    part: bool  # one of several loads at a bus, as PowerWorld writes them: `Bus 7 #1 MW`

    @property
    def clear(self) -> bool:
        return self.words <= _FILLER

    @property
    def plain(self) -> bool:
        """Of two columns for the same demand, such as `bus 7` and `bus 7 forecast`, the plain one is meant."""
        return self.words <= _PLAIN and all(unit.name.lower() in ("mw", "mvar", "mvars") for unit in self.units)


def read_heading(name: str) -> Heading | None:
    """`7`, `bus 7`, `Area_2 (kW)` or `Bus 7 #1 MW`, maybe with more words. None if it numbers no bus, area or zone."""
    if len(name) > LONGEST_NAME:
        return None
    if part := re.fullmatch(r"(\S+)\s+(\d{1,15})\s+#\S+(.*)", name):
        units, rest = split_units(part[3], "the header")
        words = words_of(f"{part[1]} {rest}")
        return Heading(int(part[2]), "bus", _side(units, words), tuple(units), words, part=True)
    units, rest = split_units(name, "the header")
    numbers, words = re.findall(r"(\d+)(?:\.0\b)?", rest), words_of(rest) | set(re.findall("[%°]", rest))
    levels = {LEVELS[word] for word in words if word in LEVELS}
    if len(numbers) != 1 or len(levels) != 1:
        # Only a name with a level is worth asking about.
        if not numbers or (not levels and (len(numbers) > 1 or not words <= _FILLER)):
            return None
        words |= {"..."} if levels else set()
    if len(numbers[0]) > 15:
        return None
    return Heading(int(numbers[0]), min(levels, default=None), _side(units, words), tuple(units), words, part=False)


def plain_heading(name: str) -> Heading:
    """Of a name whose number, if it has one, is no place."""
    units, rest = split_units(name[:LONGEST_NAME], "the header")
    return Heading(0, None, _side(units, words_of(_QUARTER.sub(" ", rest))), tuple(units), words_of(rest), part=False)


def is_key(name: str) -> bool:
    """Whether a column such as `Load Zone` or `bus_id` says whose row it is, and holds no values."""
    words = split_words(name)
    if words[:1] == ["unnamed"] or words in (["gen"], ["generator"]):
        return True
    if name == "NO":  # Norway
        return False
    return bool(words) and words[-1] in _KEYS and set(words) <= _KEYS | {"load", "balancing", "gen", "generator"}


def key_level(name: str) -> str | None:
    """What the numbers under `bus_id` or `Gen` count."""
    words = set(split_words(name)) - {"id", "no", "number", "load"}
    return (LEVELS | dict.fromkeys(GENERATORS, "gen")).get(min(words)) if len(words) == 1 else None


def split_words(name: str) -> list[str]:
    """In order and in lower case, with its numbers. `ActualLoad` is two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name[:LONGEST_NAME]))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def words_of(text: str) -> frozenset[str]:
    """In lower case. `busload` is two words."""
    known = "bus|area|zone|load|demand|total|gen"
    return frozenset(re.findall(rf"(?:{known})(?=(?:{known})+(?![^\W\d_]))|[^\W\d_]+", text.lower()))


def says_reactive(prose: str) -> bool | None:
    """What a title or a file's name says, in which Q1 is a quarter of a year."""
    units, rest = split_units(prose, prose=True)
    units = [unit for unit in units if unit.certain or unit.name.lower() in ("mw", "mvar")]
    return _side(units, words_of(_QUARTER.sub(" ", rest)))


def _side(units: Sequence[Unit], words: frozenset[str]) -> bool | None:
    sides = {unit.reactive for unit in units if unit.reactive is not None}
    sides |= {side for side, names in ((False, _ACTIVE), (True, _REACTIVE)) if words & names}
    return sides.pop() if len(sides) == 1 else None
