"""What would not mean what it does in R is an error that says what to write."""

import pytest

from peer.stats.expressions.parsing import columns_of, parse
from peer.stats.expressions.typed import check, check_condition
from tests.stats.expressions.samples import TYPES, assert_within_type, table, typed

REFUSALS = """
x<-1                                 => x < -1
b && b                               => Write &
b || b                               => Write |
x <> 1                               => Write !=
1 < x < 2                            => character 7, where it needs 'and' or 'or'
x is missing + 1                     => do not chain
x % 2                                => %%
d$x                                  => without its table
0x10                                 => cannot have
x +                                  => ends at character 4
ward == 'a\\nb'                      => backslash
ward == 'a\x1b[2J'                   => control character
ward == 'a\udcff'                    => not UTF-8
agee > 1                             => The nearest are 'age'
b == T                               => Write TRUE
'a b' > 1                            => backticks
'ward' == 'east'                     => backticks
'ward' in ('east')                   => backticks
age == '40'                          => without quotes
age > '40'                           => without quotes
b == 'TRUE'                          => without quotes
b == 2                               => Write TRUE or FALSE
x == NA                              => is.na
x %in% c(1, NA)                      => is.na
x == c(1, 2)                         => %in%
ward in (east)                       => 'east', which is not a column
x in (k)                             => fixed value
patient is missing                   => never a variable
patient == 'p7'                      => never a variable
ward == 'East'                       => The nearest are 'east'
ward in ('east', 'zzz')              => Choose from 'west', 'east' and 'north'
ward >= 'north'                      => List its levels
ward < home                          => List its levels
ward == 1                            => A level goes in quotes
ward == k                            => A level goes in quotes
stage == 7                           => no level of 'stage'
stage > '1'                          => without quotes
stage + 1                            => recode()
as.numeric(stage)                    => recode()
x & b                                => Compare it with a value
came > '01/07/2021'                  => '2021-06-15'
came > '2021-02-30'                  => '2021-06-15'
came > '2021-06-15 09:00'            => '2021-06-15'
came > 2021-06-15                    => '2021-06-15'
clock > '25:00'                      => '09:30:00'
came < seen                          => as.Date()
seen - came                          => as.Date()
seen + 1                             => only a date can be moved
came + left                          => only a date can be moved
1 - came                             => only a date can be moved
came + x                             => round()
came * 2                             => Subtract another
year(clock)                          => needs a date
difftime(seen, came)                 => units = 'days'
difftime(came, left, units = 'hours') => multiply that by 24
max(x, na.rm = TRUE)                 => whole column
x - mean(x)                          => whole column
scale(x)                             => whole column
lg(x)                                => 'log'
factor(k)                            => term of a formula
cut(x, 3)                            => c(0, 40, 65, Inf)
cut(x, c(1, 1))                      => distinct
cut(x, 1:3, labels = 'a')            => 1 label in cut(), for 2 intervals
cut(x, 1:3, right = 'no')            => TRUE or FALSE
round(x, k)                          => whole number
ifelse(k = 1, 2, 3)                  => write ==
ifelse(TRUE, x, k)                   => Test a column
x %in% seq(0, 1, Inf)                => in a sequence
'north' <= ward                      => List its levels
ifelse(b, 1)                         => too few
abs(x, 1)                            => too many
ifelse(b, 1, 'a')                    => do not go together
ifelse(b, '', 'a')                   => empty text
recode(ward, eats = 'a')             => The nearest is 'east'
recode(ward, east = 1)               => .default
recode(x, `1` = 'a')                 => .default
recode(ward, east = 1, west = 'a')   => all text, or all numbers
recode(ward, east = 'a', east = 'b') => twice
recode(k, `1` = 2, `1.0` = 3)        => twice
recode(ward, 'east', 'a')            => 'old' = 'new'
x %in% 1:1e9                         => over 2,000
x %in% seq(1, 2, 0)                  => empty
"""


@pytest.mark.parametrize("line", REFUSALS.strip().splitlines(), ids=ascii)
def test_a_likely_mistake_is_told_its_way_out(line):
    text, wanted = map(str.strip, line.split("=>"))
    with pytest.raises(ValueError, match=r"^(has|ends|cannot have) .*[^.]$") as caught:
        typed(text)
    assert wanted in str(caught.value) and str(caught.value).isprintable()


def test_a_filter_must_be_true_or_false():
    with pytest.raises(ValueError, match=r"has 'age' \(a number\) where it needs true or false"):
        check_condition(parse("age"), TYPES)


@pytest.mark.parametrize(
    "text",
    ["(" * 21 + "x" + ")" * 21, "not " * 900 + "b", "-" * 3000, "2^" * 1999, "abs(" * 999],
    ids=range(5),
)
def test_too_deep_is_refused(text):
    with pytest.raises(ValueError, match="nested over 20 deep"):
        parse(text)


def test_too_long_is_refused():
    with pytest.raises(ValueError, match="over 4,000 characters"):
        parse("b or " * 900 + "b")


@pytest.mark.parametrize(
    "text",
    [
        "1+" * 1999 + "1",
        "x+" * 1999 + "k",
        "age*" * 999 + "k",
        "b|" * 1999 + "b",
        "k in (" + "1," * 1990 + ")",
        "pmax(" + "k," * 1990 + ")",
        "k%in%1:2000|" * 333 + "b",
        "9^" * 20 + "k",
        "b|b&k==k+k*k%%(" * 20 + "b" + ")" * 20,
    ],
    ids=range(9),
)
def test_the_most_that_the_limits_allow_is_worked_out(text):
    expression, frame = parse(text), table(12)
    assert {expression} == {parse(text)} and len(columns_of(expression)) <= 2
    assert_within_type(found := check(expression, TYPES), frame)
    assert found.undefined(frame).shape == (12,)
