"""Writes R's own answers: `python -m tests.stats.expressions.ask_r RSCRIPT`."""

import json
import random
import subprocess
import sys
from pathlib import Path

from tests.stats.expressions.samples import TYPES, shown, table, typed

ANSWERS = Path(__file__).with_name("r_answers.jsonl")
FRAME = table(12)
EXPRESSIONS = """
-2^2 + k; 2^-k; 2^k^2; 2**k; -k^2; (-k)^2; 2^-k*3; k - -1; -k %% 3; k * 7 %% 4; 5L + k; 1e2L * k
x %% k; x %/% k; w %% 0.1; w %/% 0.1; x / k; x^k; k^w; x^0; 1^x; (-x)^-1; (1/k) %/% 2; k %% Inf
k^Inf; (-1/x)^0.5; b + b; -b; k == TRUE; b == 1; b > 0.5; 1 + !b + 2 > 2; !k > 0; !b & k > 0
b | k > 0 & x > 0; b & NA; b | NA; b == !b; !k %in% 1:2; k %in% -1:2; k + 1 %in% c(1, 2)
k %in% 3:1; k %in% c(-3, 1:2); b %in% TRUE; k %in% c(); dose %in% seq(0, 1, 0.5); x < -1
is.na(x / k); is.na(ward); log(x); log(x, 2); log(x, base = 3); log(base = 10, x); log2(n)
log10(n); log1p(k); exp(k); sqrt(x); abs(x); floor(x); ceiling(x); round(x); round(x, 1)
round(x, digits = 2); round(x, -2); round(w / 3, 15); as.integer(x); as.integer(x * 1e4)
as.numeric(b); as.integer(age > 64); pmin(x, k); pmax(x, k, 1); pmax(x, k, na.rm = TRUE)
pmin(b, k > 0); pmax(came, left); pmin(came, '2021-06-15'); I(k + 1); cut(age, c(0, 40, 65, Inf))
cut(age, c(18, 40, 65), right = FALSE); cut(age, breaks = c(65, 18, 40))
cut(age, c(18, 40, 65), include.lowest = TRUE)
cut(age, c(18, 40, 65), right = FALSE, include.lowest = TRUE)
cut(x, c(-Inf, 0, 0.12345, 24.95, 1000, Inf)); cut(n, c(0, 1000, 1001))
cut(n, c(0, 1234), dig.lab = 4); cut(age, seq(0, 100, by = 20)); cut(k, -1:2)
cut(w, seq(0, 1, 0.1)); cut(1 / k, c(-Inf, 0, Inf), right = FALSE)
cut(age, c(0, 40, 65, 99), c('young', 'mid', 'young')); cut(age, c(0, 40, 99), labels = FALSE)
cut(age, c(0, 40, 99), labels = 1:2); cut(age, c(0, 40, 99)) == '(40,99]'; cut(x, c(-Inf, 0, 1e-5))
ifelse(b, x, k); ifelse(k > 0, b, NA); ifelse(b, TRUE, 2); ifelse(x > 0, log(x), 0)
ifelse(no = 1, yes = k, b); ifelse(b, 'Yes', 'no'); ifelse(age < 65, '<65', '65+')
ifelse(b, 'A', ifelse(k > 0, 'a', 'B')); ifelse(b, 'a b', ifelse(k > 0, 'a-b', 'ab'))
ifelse(b, 'zone', 'état'); ifelse(b, 'it\\'s', NA_character_); ward == 'east'; 'east' != ward
ward %in% c('east', 'west'); ward == home; stage == 1; stage > 1; stage == '2'; stage %in% 1:2
stage <= k; stage == k; came < left; came >= '2021-06-15'; came == '2021/6/15'
as.numeric(left - came); came + 7; 7 + came; left - k; came > as.Date('2021-06-15') - 1
as.Date(seen); as.numeric(came - as.Date('2021-01-01'))
as.numeric(difftime(seen, came, units = 'days')); year(left); month(seen)
seen > '2021-06-15 11:59'; seen == '2021-06-15'; came %in% as.Date('2021-06-15')
"""
FORMULAS = """
x:z + x:a; x + x:z + x:a; x:a + x:z; a:b; a + a:b; a*b - a; 0 + a:b; 0 + x:a + a:b; 0 + x + x:a
x + z - z; x - 1 + 1; x - 0; -1 + a + b; x:x; a:b + a:g; (a + b + g)^2; (a + b + x)^3 - a:b; x*a*b
(b + a)^2:(g + b); (a + b)^2:(z + a) - 1; (b + z + a:z + x + b:a)^2
"""
_PRELUDE = """
Sys.setenv(TZ = 'UTC'); options(warn = -1)
year <- function(x) as.POSIXlt(x)$year + 1900; month <- function(x) as.POSIXlt(x)$mon + 1
quoted <- function(x) ifelse(is.na(x), 'null', paste0('"', x, '"'))
listed <- function(x) paste0('[', paste(x, collapse = ','), ']')
answer <- function(text) tryCatch({
  v <- eval(str2lang(text)); if (is.character(v)) v <- factor(v)
  kind <- if (is.factor(v)) 'category' else if (is.logical(v)) 'boolean' else
    if (inherits(v, 'Date')) 'date' else 'number'
  cells <- if (is.factor(v)) quoted(as.character(v)) else
    ifelse(is.na(v), 'null', sub('Inf', 'Infinity', sprintf('%.17g', as.numeric(v))))
  cat(listed(c(quoted(kind), listed(if (is.factor(v)) quoted(levels(v))), listed(cells))), '\\n')
}, error = function(e) cat('null\\n'))
grid <- expand.grid(a = gl(3, 1), b = gl(2, 1), g = gl(2, 1), x = 1, z = 1, y = 1)
design <- function(text)
  cat(listed(quoted(colnames(model.matrix(as.formula(text), grid)))), '\\n')
"""


def _split(block):
    return [text.strip() for line in block.strip().splitlines() for text in line.split(";")]


def random_formula(source, depth=3):
    if depth == 0 or source.random() < 0.15:
        return source.choice("abgxz")
    left, right = (random_formula(source, depth - 1) for _ in "lr")
    forms = ["{} + {}"] * 3 + ["{}:{}"] * 3 + ["{} * {}", "{} - {}", "({} + {})", "({} + {})^2"]
    return source.choice(forms).format(left, right)


def _column(name):
    cells = shown(typed(name), FRAME)
    vector = f"c({', '.join('NA' if cell is None else repr(cell) for cell in cells)})"
    kind = "number" if TYPES[name].values else TYPES[name].kind
    makers = {"boolean": "as.logical", "date": "as.Date", "datetime": "as.POSIXct"}
    return f"{name} <- {makers.get(kind, '')}({vector})"


def ask(rscript, expressions, formulas):
    """Pairs of a question and R's answer."""
    lines = [_PRELUDE, *(_column(name) for name in TYPES if name not in ("patient", "site()"))]
    lines += [f"answer({json.dumps(text)})" for text in expressions]
    lines += [f"design({json.dumps(text)})" for text in formulas]
    script = "\n".join(lines)
    said = subprocess.run([rscript, "-"], input=script, text=True, capture_output=True, check=True)
    return [*zip([*expressions, *formulas], map(json.loads, said.stdout.splitlines()), strict=True)]


if __name__ == "__main__":
    source = random.Random(0)
    sides = [random_formula(source) + source.choice(["", "", " - 1"]) for _ in range(80)]
    formulas = [f"y ~ {side}" for side in (*_split(FORMULAS), *sides)]
    pairs = ask(sys.argv[1], _split(EXPRESSIONS), formulas)
    ANSWERS.write_text("".join(json.dumps(pair, separators=(",", ":")) + "\n" for pair in pairs))
