"""Which Unicode characters stand for which commands of base LaTeX."""

_GREEK = (
    "α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta ϑ vartheta "
    "ι iota κ kappa λ lambda μ mu ν nu ξ xi π pi ρ rho σ sigma ς varsigma τ tau υ upsilon "
    "φ varphi ϕ phi χ chi ψ psi ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma "
    "Υ Upsilon Φ Phi Ψ Psi Ω Omega"
)
_SIGNS = (
    "× times ± pm · cdot ÷ div ≤ le ≥ ge ≠ ne ≈ approx ∼ sim ∝ propto ∞ infty ∈ in → to "
    "← leftarrow √ surd ∑ sum ∂ partial ∇ nabla ℓ ell ‖ Vert ⊤ top † dagger ‡ ddagger "
    "… ldots ′ prime ∘ circ • bullet ⌊ lfloor ⌋ rfloor ∪ cup ∩ cap ∗ ast"
)
_WORDS = f"{_GREEK} {_SIGNS}".split()

MATH_COMMANDS = dict(zip(_WORDS[::2], _WORDS[1::2], strict=True))
CHARACTERS = {command: character for character, command in MATH_COMMANDS.items()} | {
    "leq": "≤",
    "geq": "≥",
    "neq": "≠",
    "dots": "…",
    "rightarrow": "→",
    "|": "‖",
    ",": " ",
    ";": " ",
    "!": "",
    "quad": " ",
    "left": "",
    "right": "",
    "sqrt": "√",
}

# Greek letters that LaTeX leaves to their Latin doubles.
LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))

# Combining marks, as text accents and as mathematical ones.
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
MATH_ACCENTS = {
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}

SUBSCRIPTS = dict(zip("0123456789+−=()ijknt", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ᵢⱼₖₙₜ", strict=True))
SUPERSCRIPTS = dict(zip("0123456789+−=()nT", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁿᵀ", strict=True))

TEXT_COMMANDS = {
    **{character: "\\" + character for character in "_%&#${}"},
    # After a row's \\, a bare [ or * would be read as its argument.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": "{}`",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "°": r"$^\circ$",
    "\u00a0": "~",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "ı": r"\i{}",
}
