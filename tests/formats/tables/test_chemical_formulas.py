"""Formulas as papers print them: what each means, and which have more than one meaning."""

import contextlib
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.tables.cells.formula import parse_formula


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("(Li2S)0.75(P2S5)0.25", "Li1.5P0.5S2"),
        ("(Li2S)75(P2S5)25", "Li1.5P0.5S2"),
        ("75Li2S·25P2S5", "Li1.5P0.5S2"),
        ("75Li2S – 25P2S5 (mol%)", "Li1.5P0.5S2"),
        ("3Li2S+P2S5", "Li6P2S8"),
        ("(GeTe)0.9(Sb2Te3)0.1", "Ge0.9Sb0.2Te1.2"),
        ("(ZrB2)0.8(SiC)0.2", "Zr0.8B1.6Si0.2C0.2"),
        ("(Fe72Mo4B24)96Dy4", "Fe69.12Mo3.84B23.04Dy4"),
        ("(Ge25Se75)90Ag10", "Ge22.5Se67.5Ag10"),
        ("(TiZrHfNb)98O2", "Ti24.5Zr24.5Hf24.5Nb24.5O2"),
        ("LaB4(IrOs)2", "LaB4Ir2Os2"),
        ("0.7BiFeO3-0.3BaTiO3", "Bi0.7Fe0.7Ba0.3Ti0.3O3"),
        ("0.96(K0.5Na0.5)0.95Li0.05NbO3–0.04BaZrO3", "K0.456Na0.456Li0.048Nb0.96Ba0.04Zr0.04O3"),
        ("80(75Li2S−25P2S5)—20LiI", "Li1.4P0.4S1.6I0.2"),
        ("0.5Pb(Mg1/4Nb3/4)O3-0.5PbTiO3", "PbMg0.125Nb0.375Ti0.5O3"),
        ("MgSO4.7H2O", "MgSO11H14"),
        ("Na2SO4,10H2O", "Na2SO14H20"),
        ("(BiNa)0.5TiO3", "Bi0.5Na0.5TiO3"),
        ("NaCl.2H2O", "NaClH4O2"),
        ("Ca(NO3)2.4H2O", "CaN2O10H8"),
        ("CaSO4.0.5H2O", "CaSO4.5H"),
        ("CaSO₄·½H₂O", "CaSO4.5H"),
        ("NiCl2.6NH3", "NiCl2N6H18"),
        ("3CaO·Al2O3", "Ca3Al2O6"),
        ("CaO.Al2O3", "CaAl2O4"),
        ("Ca3(PO4)2·2CaO", "Ca5P2O10"),
        ("Ca3(PO4)2.200CaO", "Ca4P2.2O9.8"),
        ("Ca5(PO4)2.5F", "Ca5P2.5O10F"),
        ("Na3Zr2(SiO4)2.2(PO4)0.8", "Na3Zr2Si2.2P0.8O12"),
        ("(SnS)1.17NbS2", "Sn1.17NbS3.17"),
        ("LaO.9F.1BiS2", "LaBiS2O0.9F0.1"),
        ("La0.6Sr0.4CoO3-δ", "La0.6Sr0.4CoO3"),
        ("La2NiO4±d", "La2NiO4"),
        ("YBa₂Cu₃O₇₋ₓ", "YBa2Cu3O7"),
        ("0.5SrTiO3-δ-0.5BaTiO3", "Sr0.5Ba0.5TiO3"),
        ("β-Li3PS4", "Li3PS4"),
        ("Y2.97Al5O12:0.03Ce", "Y2.97Al5O12Ce0.03"),
        ("Y2.97Al5O12:Ce0.03", "Y2.97Al5O12Ce0.03"),
        ("Sr0.97Al2O4: 0.02Eu²⁺, 0.01Dy3+", "Sr0.97Al2O4Eu0.02Dy0.01"),
    ],
)
def test_formulas_are_read_as_chemists_write_them(text, plain):
    assert parse_formula(text).atoms == pytest.approx(parse_formula(plain).atoms)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Li2S-P2S5", "no coefficient"),
        ("BiFeO3-0.3BaTiO3", "no coefficient"),
        ("90WC-10Co", "by weight"),
        ("95Al2O3-5ZrO2 (wt%)", "--mixture"),
        ("60Li2S-20P2S5·20LiI", "add brackets"),
        ("Al2O3.2SiO2", "'O3.2'"),
        ("Ca3(PO4)2.2CaO", "write 2·2 to join them, or 2.200 for the count"),
        ("Ca3(PO4)2,2CaF2", "2·2"),
        ("CuSO4.3Cu(OH)2", "4·3"),
        ("Ca3(PO4)2.2CaO.3SiO2", "join"),
        ("Ca(NO3)2.4CO(NH2)2", "2·4"),
        ("Ca3(PO4)2.4H3PO4", "2·4"),
        ("CuSO4.2NH4Cl", "4·2"),
        ("PbI2.2CsBr", "2·2"),
        ("Bi2Te3.2PbTe", "3·2"),
        ("Si3N4.2AlN·0.5H2O", "4·2"),
        ("Na0.35CoO2.1.3H2O", "hydrate"),
        ("CuSO4·xH2O", "unknown count x"),
        ("LaFeAsO1-xFx", "unknown count x"),
        ("Fe1-xO", "unknown count x"),
        ("(Ba,Sr)TiO3", "without their shares"),
        ("(MgCoNiCuZn)O", "one site"),
        ("Y3Al5O12:Ce3+", "dopant Ce"),
        ("NaYF4:20Yb", "dopant Yb"),
        ("Y2O3:5%Eu", "percent"),
        ("Fe³⁺", "charges"),
        ("CaSO4·1½H2O", "no count"),
    ],
)
def test_an_ambiguous_formula_is_refused_by_name(text, cause):
    with pytest.raises(BurgerctlError) as refusal:
        parse_formula(text)
    assert cause in str(refusal.value)


COMPOUNDS = st.sampled_from(
    [
        ("Li2S", Counter(Li=2, S=1)),
        ("Ca3(PO4)2", Counter(Ca=3, P=2, O=8)),
        ("SrCoO3-δ", Counter(Sr=1, Co=1, O=3)),
        ("(K0.5Na0.5)NbO3", Counter(K=0.5, Na=0.5, Nb=1, O=3)),
        ("(MgSO4.7H2O)", Counter(Mg=1, S=1, O=11, H=14)),
        ("Er₂Se₃", Counter(Er=2, Se=3)),
    ]
)


@st.composite
def sums(draw, parts):
    (first, first_atoms), (second, second_atoms) = draw(parts), draw(parts)
    percent = draw(st.integers(1, 99))
    a, b = draw(st.sampled_from([(percent, 100 - percent), (percent / 100, (100 - percent) / 100)]))
    dash = draw(st.sampled_from(["-", " – ", "—", "−", "+", "·"]))
    text = draw(st.sampled_from([f"[{a}{first}{dash}{b}{second}]", f"[({first}){a}({second}){b}]"]))
    elements = {*first_atoms, *second_atoms}
    return text, Counter({e: (a * first_atoms[e] + b * second_atoms[e]) / (a + b) for e in elements})


@given(st.recursive(COMPOUNDS, sums, max_leaves=5))
def test_any_nested_sum_is_the_weighted_mean_of_its_compounds(formula):
    text, atoms = formula
    assert parse_formula(text).atoms == pytest.approx(dict(atoms))


PIECES = ["Fe", "O", "H2O", "Dy", "0", "2", "100", ".", "1e999", *"()[]-+·:,/% xδ³"]


@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_is_refused_or_has_elements(text):
    with contextlib.suppress(BurgerctlError):
        assert parse_formula(text).atoms
