"""Texts and files mean what their standards say, or are refused with the cause."""

import json
from math import atan, cos, exp, log, log2, pi, sin, tan, tanh

import libsbml
import pytest
from ldtools_reactions import Reactions
from ldtools_reactions.formulas import value_of
from ldtools_reactions.reading import documents

import ldtools as ld

GENE = "make: -> M; k  # µ, per cell\nlose: M -> ; 4*M\nM = 3\nk = 2\n"


def rates(model, **counts):
    return {one.name: float(value_of(one.rate, counts)) for one in model.reactions}


def as_sbml(text, level=3, version=2):
    document = documents.from_text(text)
    assert document.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(document)


@pytest.fixture
def read(tmp_path):
    def from_content(content, **more):
        (path := tmp_path / "model.xml").write_bytes(content)
        return Reactions.from_sbml(path, **more)

    return from_content


def test_concentrations_rules_functions_and_boundary_species():
    text = """
    function hill(x, K) x^2 / (K^2 + x^2) end
    compartment cell = 4; species A in cell, $S in cell; substanceOnly species N in cell
    A = A0 / 2; A0 = 3; S = 0.5; N = 7; total := A + N
    one: S => A; cell * S * hill(total, 2)
    two: A + N => ; A * N
    """
    model = Reactions(text)
    assert dict(zip(model.species, model.starts[0], strict=True)) == {"A": 6, "N": 7}
    assert rates(model, A=8, N=1) == pytest.approx({"one": 2 * 9 / 13, "two": 2.0})
    assert Reactions(text, parameters={"A0": 5, "cell": 2}).starts[0].tolist() == [5, 7]


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ("exp(-X/3) + ln(X) + log10(X) + sqrt(X)", exp(-5 / 3) + log(5) + log(5, 10) + 5**0.5),
        ("log(X) + log(2, X) + root(3, X)", log(5) + log2(5) + 5 ** (1 / 3)),
        ("piecewise(1, X < 5, 2, X <= 5 && X != 4, 3)", 2),
        ("piecewise(1, X > 5 || !(X >= 5), 2, xor(X == 5, X > 1), 3)", 3),
        ("abs(1 - X) + min(X, 3, 4) + max(X, 7) + ceil(X/2) + floor(X/2)", 19),
        ("factorial(X) + rem(X, 3) + quotient(-X, 3)", 121),
        ("9 + sin(X) + cos(X) + tan(X) + arctan(X)", 9 + sin(5) + cos(5) + tan(5) + atan(5)),
        ("sinh(X) + cosh(X) + tanh(X) + pi", exp(5) + tanh(5) + pi),
    ],
)
def test_each_function_in_python_and_in_compiled_code(law, truth):
    model = Reactions(f"one: X => ; {law}\nX = 5", b={law: 1})
    jumps = model.jumps_from(model.starts)
    assert [rates(model, X=5)["one"], *jumps.rate, *jumps.b] == pytest.approx([truth] * 3, 1e-13)


@pytest.mark.parametrize(
    ("reaction", "forward", "backward"),
    [
        ("A -> B; 2*A - 3*B", 10, 21),
        ("A -> B; 2*(A - B/4)/(1 + A + B)", 10 / 13, 3.5 / 13),
        ("A -> B; -(3*B - 2*A)", 10, 21),
        ("2 A -> B; A*(A - 1)/2 - B", 10, 7),
        ("A -> ; 3*A - 2", 15, 2),
        ("2 A -> $B; A*(A - 1) - B/7", 20, 1),
        ("2 A -> B; A*(A - 1)/2", 10, None),
        ("A -> B; A*(1 - B^2/(1 + B^2))", 0.1, None),
    ],
)
def test_a_reversible_law_is_split_if_it_can_be_negative(reaction, forward, backward):
    model = Reactions(f"r: {reaction}\nA = 5; B = 7", a={"r": 2})
    expected = {"r": forward} | ({"r_reverse": backward} if backward else {})
    assert rates(model, A=5, B=7) == pytest.approx(expected)
    assert model.observable.a == (2, -2)[: len(expected)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GENE + "reset: at time > 1: M = 0", r"events \(reset\)"),
        (GENE + "k' = -k", r"rate rules \(k\)"),
        (GENE + "constraint c: M < 5", "constraints"),
        (GENE + "late: M => ; delay(M, 1)", "late: it has a delay"),
        (GENE + "driven: M => ; time", "driven: it depends on the time"),
        (GENE + "M = 2.5", "count of M: it is 2.5, a fractional"),
        (GENE + "half: M => 0.5 M; M", "stoichiometry of M: it is 0.5"),
        (GENE + "r: M -> N; M - 3\nN = 0", "reversible law of r.* cannot be split"),
        (GENE + "r: M -> N; ln((M + 1)/(N + 1))\nN = 0", "reversible law of r.* cannot be split"),
        (GENE + "r: $S + M -> $P + M; M*S - M*P\nS = 2; P = 1", "law of r.* cannot be split"),
        (GENE + "lose: M => ; M", "2 reactions have the name lose"),
        (GENE + "r: M => ; 2M", r"write 2\*X"),
        (GENE + "r: M => ; 2 k*M", r"write 2\*X"),
        (GENE + "r: M => ; q*M", "q has no value"),
        (GENE + "r: N => M; N", "N has no initial value"),
        (GENE + "r: M => ;", "has no formula"),
        (GENE + "r: M => ; M/0", "r.*(divides by 0|infinite)|rate of r"),
        (GENE + "r: M => ; normal(1, 2)", "distrib"),
        (GENE + 'import "other.ant"', "never fetched"),
        ("model a()\n => X; 1\nend\nmodel b()\n one: a()\nend", "submodels"),
        ("__import__('os').getcwd()", "Antimony cannot read"),
        ("k = 1", "no reactions"),
    ],
)
def test_what_a_jump_process_cannot_hold_is_refused_by_name(text, cause):
    with pytest.raises((ld.InputError, ld.SimulationError), match=cause):
        model = Reactions(text)
        model.jumps_from(model.starts)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"a": {"mak": 1}}, "did you mean 'make'"),
        ({"b": {"m": 1}}, "did you mean 'M'"),
        ({"b": {"M +": 1}}, "the expression"),
        ({"parameters": {"K": 1}}, "did you mean 'k'"),
        ({"a": {"make": {"births": 1}, "lose": 1}}, "without a name"),
    ],
)
def test_misspelt_arguments(arguments, cause):
    with pytest.raises(ld.InputError, match=cause):
        Reactions(GENE, **arguments)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(read, encoding, newline):
    noted = as_sbml(GENE, 2, 4).replace("<model", "<!-- µ --><model")
    for text in (GENE, noted, as_sbml(GENE)):
        found = read(("\n" + text).replace("\n", newline).encode(encoding))
        assert found.describe() == Reactions(GENE).describe()


def test_a_local_parameter_hides_a_global_one(read):
    local = '<listOfLocalParameters><localParameter id="k" value="9"/></listOfLocalParameters>'
    content = as_sbml(GENE + "more: => M; k").replace("</kineticLaw>", local + "</kineticLaw>", 1)
    assert rates(read(content.encode()), M=0) == {"make": 9, "lose": 0, "more": 2}
    assert rates(read(content.encode(), parameters={"make.k": 5}), M=0)["make"] == 5


@pytest.mark.slow
def test_what_is_too_large_or_not_self_contained_is_refused(read):
    clean, (opened, closed) = as_sbml(GENE), ("<apply><abs/>" * 10**5, "</apply>" * 10**5)
    entity = '<!DOCTYPE sbml [<!ENTITY k SYSTEM "other.xml">]><sbml'
    doubling = "".join(f"x{k + 1} := x{k} + 1/x{k}\n" for k in range(60))
    calls = "".join(f"function f{k + 1}(x) f{k}(x) + 1/f{k}(x) end\n" for k in range(60))
    hostile = {
        "larger than": clean + " " * 2**24,
        "nested more than": clean.replace("<ci> k </ci>", opened + "<ci> k </ci>" + closed),
        "DOCTYPE": clean.replace("<sbml", entity),
        "includes another": clean.replace("<model", '<xi:include href="other.xml"/><model'),
        "not well-formed": clean[:-30],
        "line 5 is nested": GENE + "r: => M; " + "(" * 1000 + "1" + ")" * 1000,
        "line 5 has more than": GENE + "r: => M; 1" + "+1" * 10**4,
        "more than 10000 terms": GENE + "x0 := M\nr: => M; x60\n" + doubling,
        "terms or 100 levels": "function f0(x) x end\n" + calls + GENE + "r: => M; f60(M)",
    }
    for cause, content in hostile.items():
        with pytest.raises(ld.InputError, match=cause):
            read(content.encode())


def test_a_product_that_only_piles_up_is_left_out_unless_b_reads_it():
    text = "make: => A; 1\nlose: A => P; A\nuse: E => Q; E\nA = 0; E = 3"
    assert Reactions(text).species == ("A", "E", "Q")
    assert Reactions(text + "; P = 0", b={"P": 1}).species == ("A", "P", "E", "Q")


def test_a_description_is_plain_data_and_holds_no_code():
    model = Reactions(GENE + "r: M -> N; M - N/(1 + M)\nN = 0", b={"M^2": {"square": 1}})
    fields = json.loads(json.dumps(model.describe()))
    assert Reactions.from_description(fields).describe() == model.describe()
    fields["reactions"][0]["rate"] = ["eval", "1"]
    with pytest.raises(ld.InputError, match="not a formula"):
        Reactions.from_description(fields)
