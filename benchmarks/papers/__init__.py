# ruff: noqa: RUF002
"""Each paper's experiment: `python -m benchmarks.papers` reports them, and tests judge them.

Misprints, and how we read them:

- Two feedbacks. In section 4, the influent's BOD is defined with s₁ⁱ, not s₁.
- Extremum seeking. k_A in (4) is k₄.
- Dochain and Bastin. B2.1 c) means λ₂ = (α/4) λ₁². Section 2.2 refers to (3), not (2). D₀ in 3.2 is
  the present F₀ / V. The law learns the ρ of (33).
- Rincón. Set-points are in mmol/L, and training in days. The training input is lifted by 0.6, or it
  would go negative. In X₂ of equilibrium 1, D multiplies both terms.
- Neria-González. f(x) in (10) and the first term of (25) are negative. ξ is the control error, and
  ζ the uptake. The gain in (16) must leak, or noise raises it for ever. The law's divisor is kept
  above 2 % of the influent. The PI's gain has inconsistent units, so we retuned it from a step
  test.

Notes on the comparisons:

- Rincón. Its linear law keeps a fixed operating point, and so a steady error when the pump is 10 %
  off. Ours lets that point follow the plant.
- Neria-González. No law can settle as fast as the paper shows: with the pump off, the culture needs
  three days to consume what is there. The steady state that it calls unstable is stable. It never
  states the inlet, and 5.25 g/L is what that state implies.
- Dochain and Bastin. Our default nearly saturates growth at the set-point, as the paper's
  conjecture needs.
"""
