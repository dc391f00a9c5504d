"""What laboratories write beside their numbers. A word that is not here is never taken for one
that is: the rows that it stands in are judged by their place and their values."""

import re
import unicodedata


def _any(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


def plain(text: str) -> str:
    """In lower case and without accents. A bar over a letter becomes "bar"."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    letters = re.sub("[\u0304\u0305\xaf]", "bar", letters.replace(" \u0304", "\u0304"))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


# "n.d." is not among them, since it may mean "not detected", which is a bound.
MISSING = re.compile(
    r"[\u2010-\u2015\u2212-]+|[./?_]|\?+|#?n[./]? ?[av]\.?|<na>|k\. ?a\.|s[./]o\.?|-?nan|nat|null"
    r"|none|missing|no (data|value|result)|not (available|applicable|measured|tested|recorded)"
    r"|tb[adc]|#(div/0|value|ref|num|null|wert|zahl|bezug|valeur)!|#name\?|#n/d",
    re.IGNORECASE,
)

RUN_OUT = _any(
    r"r[au]n[ _-]?outs?|r[./]?o\.?|dnf|(right[ _-]?)?censored|suspen(ded|sion)|surviv(ed|or|al)"
    r"|un(broken|failed)|intact|(no|not|non|did not|didn't|without)[ _-]?"
    r"(fail(ed|ure)?|br(eak|oken)|fracture[d]?|rupture[d]?)|still running"
    r"|durchl(\xe4|ae|a)ufer|(kein|ohne) bruch|nicht gebrochen|zensiert|non[ -]rompue?s?"
    r"|censur(\xe9e?|ad[oa]|at[oa])|sin (rotura|fallo)|non rott[oa]|\u672a\u7834\u65ad"
)
# These may mean a bound or a spoilt test, and do not say which.
CUT_SHORT = _any(
    r"stopp?(ed)?|abort(ed)?|interrupted|discontinued|terminated|halted|ongoing|abgebrochen"
    r"|left[ _-]?censored|(not|non)[ -]?detect(ed)?|n\.?d\.?|bdl|lo[dq]|detection limit"
    r"|(over|out of) ?range|overload|saturated|(load cell|machine) (limit|capacity)"
    r"|(lower|upper) bound|at (least|most)"
)
SPOILT = _any(
    r"invalid|not valid|void(ed)?|exclude[d]?|discard(ed)?|ignore[d]?|do not use"
    r"|ung(\xfc|ue)ltig|verworfen"
)
BROKE = _any(r"fail(ed|ure|s)?|broken?|fractured?|ruptured?|event|observed|bruch|gebrochen|rompue?")
CENSORING = _any(r"cens(or(ed|ing)?)?|zensur")
VALIDITY = _any(r"valid(ity)?|include[d]?|g(\xfc|ue)ltig")
STATE = _any(r"status|state|flag|outcome|result|indicator|delta|code|qualifier|f ?/ ?s|f or s")
LIFE = _any(
    r"cycles?|life(time)?|lives|n_?f|^n$|time|ttf|hours?|hrs?|days?|duration|reversals|endurance"
    r"|lastspiel\w*|schwingspiel\w*|zyklen|lebensdauer|dur\xe9e|ciclos|cicli"
)
YES = _any(r"y|yes|true|t|1(\.0)?|x|\*|\u2713|\u2714|ja?|wahr|oui|vrai|s[i\xed]|sim")
NO = _any(r"n|no|false|f|0(\.0)?|nein|falsch|non|faux|n\xe3o|-|")

# The rest are matched against `plain` text.
STATISTIC = _any(
    r"(grand|sub)?totals?|sum|mean|averages?|avg|ave|median|m(in|ax)(imum|imal|i|imo)?|lowest"
    r"|highest|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)|st\.? ?dev\w*|std|s\.?d|deviation"
    r"|var(iance|iation)?|c\.?o\.?v|c\.?v|rsd|sem|count|range|sigma|xbar|skew(ness)?|kurtosis"
    r"|\w*(fra[ck]til|quantil|per[cz]entil|quartil)[es]*|confidence|statistics?|summary|overall"
    r"|(number|no\.?) of \w+|sample size|(zwischen|gesamt)?summe|gesamt|mittel(wert)?|mw"
    r"|durchschnitt|standardabw\w*|stabw|varianz|variationskoeff\w*|anzahl|spannweite"
    r"|somme|moyenne|ecart[ -]type|mediane|suma|soma|somma|totale|media|promedio|mediana"
    r"|desviacion|desvio|deviazione|totaal|gemiddelde?|medel(varde)?|summa|gjennomsnitt"
    r"|gennemsnit|keskiarvo|srednia|prumer|ortalama|toplam"
    "|\u0441\u0440\u0435\u0434\u043d\\w+|\u0438\u0442\u043e\u0433\u043e|\u0441\u0443\u043c\u043c\u0430"
    "|\\w*(\u5e73\u5747|\u5408[\u8a08\u8ba1]|\u504f\u5dee|\u6700[\u5927\u5c0f]|\ud3c9\uade0)\\w*"
)
LIMIT = _any(
    r"spec(s|ified|ification)?|limits?|[lu][sc]l|require(d|ments?)|req|target|nominal|allowable"
    r"|characteristic|tolerance|threshold|acceptance|criteri(on|a)|guaranteed|design value"
    r"|[ab][ -]basis|smys|soll(wert)?|grenzwert|mindest\w*|nennwert|anforderung|vorgabe"
    r"|charakteristisch\w*|limite|exigence|caracteristique|requisito|especificacion"
)
# Too short to be sure of, where specimens are named by letters.
SYMBOL = re.compile(
    "(?:[snv\u03c3\u03bc\u03a3\u2211\xf8\u2300]|s2|\u03c32|s_?x|x_?m)[ :=.]*(\\(.*\\)|\\[.*\\]|%)?"
)
PERCENTILE = re.compile(r"(p_?(0?5|50|9[059])|q_?[13]|[xqrf]_?(0[.,]?\d+|5|95)|[\d.,]+ ?%.*)")
FILLER = _any(
    r"of|the|all|for|per|to|acc|values?|wert|valeur|valor|lower|upper|standard|sample|arithmetic"
    r"|coeff(icient)?|grand|sub|batch|lot|series|group|heat|strength|tests?|results?|[^\W\d]{1,2}"
)
SPECIMEN = _any(r"re-?test|repeat|redo|spare|extra|reserve|duplicate|specimen|coupon|probe")
BATCH = _any(r"batch|lot|heat|cast|series?|group|charge")
REMARKS = _any(r"notes?|comments?|remarks?|bemerkung(en)?|status|message|model|seconds|finished")
REFERENCE_RUN = _any(r"nominal|target|design value|characteristic")
UNITS = _any(r"units?|uom|einheit|unit\xe9|unidad")
