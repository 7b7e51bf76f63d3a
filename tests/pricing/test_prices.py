"""Prices against QuantLib, exact integrals, a finite-difference solution and Monte Carlo."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.linalg import expm

import atsm
from atsm.models.monthly import MonthlyModel
from atsm.models.shadow import ShadowModel
from atsm.pricing import _square_root, bond_option, cap, swaption

NOTIONAL_SHARE = 1e-6
TODAY, CLOCK = ql.Date(15, 1, 2020), ql.SimpleDayCounter()
QUARTERS = np.arange(1, 81) / 4
CURVE = dict(zip(QUARTERS, 0.034 - 0.012 * np.exp(-QUARTERS / 3) + 0.001 * np.sin(QUARTERS), strict=True))
build = atsm.AffineModel.from_prices_of_risk


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def cir(kappa, theta, sigma):
    ones = np.ones(np.size(kappa))
    return build(delta=ones, kappa=kappa, theta=theta, sigma=sigma, alpha=0, beta=ones)


def example(name):
    family = atsm.get_model(name)
    return (model := family.at(family.example())), model.stationary()[0]


VASICEK = build(delta=[1], kappa=0.2, theta=0.03, sigma=0.012, lambda_=-0.3)
CIR = cir(0.3, 0.04, 0.09)
G2 = build(
    delta0=0.03, delta=[1, 1], kappa=[0.05, 0.7], sigma=[[0.009, 0], [-0.7 * 0.014, 0.51**0.5 * 0.014]]
)
# Both factors reach zero, as those of real fits do.
CIR2 = {"kappa": [0.05, 0.35], "theta": [0.06, 0.03], "sigma": [0.1, 0.3]}
MONTHLY = MonthlyModel(0.01, [1, 1], 0.002, [0.1, 0.8], 0.003, [0.05, 0.9], [0.01, 0.015], 1, 0)


@pytest.fixture(autouse=True)
def _quantlibs_date():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        yield


def date(years):
    return TODAY + ql.Period(round(12 * years), ql.Months)


def handle(discounts):
    return ql.YieldTermStructureHandle(
        ql.DiscountCurve([TODAY, *map(date, QUARTERS)], [1, *discounts], CLOCK)
    )


def peer(name):
    """Our model and its arguments, and QuantLib's with its curve."""
    market = handle(np.exp(-QUARTERS * np.array([*CURVE.values()])))
    if name == "g2":
        return (G2, [0.0, -0.015]), CURVE, ql.G2(market, 0.05, 0.009, 0.7, 0.014, -0.7), market
    if name == "hull-white":
        return (VASICEK, [0.025]), CURVE, ql.HullWhite(market, 0.2, 0.012), market
    if name == "cir++":
        return (CIR, [0.025]), CURVE, ql.ExtendedCoxIngersollRoss(market, 0.04, 0.3, 0.09, 0.025), market
    theirs = (
        ql.CoxIngersollRoss(0.025, 0.04, 0.3, 0.09)
        if name == "cir"
        else ql.Vasicek(0.025, 0.2, 0.03, 0.012, 0.3)
    )
    own = handle([theirs.discountBond(0, years, 0.025) for years in QUARTERS])
    return (CIR if name == "cir" else VASICEK, [0.025]), None, theirs, own


def index(curve, months):
    period = ql.Period(months, ql.Months)
    return ql.IborIndex(
        "", period, 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, CLOCK, curve
    )


def schedule(start, end, months):
    return ql.MakeSchedule(date(start), date(end), ql.Period(months, ql.Months))


def their_swaption(curve, expiry, tenor, strike, payer, frequency):
    dates, side = (
        schedule(expiry, expiry + tenor, 12 // frequency),
        ql.Swap.Payer if payer else ql.Swap.Receiver,
    )
    swap = ql.VanillaSwap(side, 1, dates, strike, CLOCK, dates, index(curve, 12 // frequency), 0, CLOCK)
    return ql.Swaption(swap, ql.EuropeanExercise(date(expiry)))


def their_cap(curve, maturity, strike, floor):
    leg = ql.IborLeg([1], schedule(0.25, maturity, 3), index(curve, 3))
    return (ql.Floor if floor else ql.Cap)(leg, [strike])


def worth(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


PEERS = ["vasicek", "hull-white", "cir", "cir++", "g2"]


@pytest.mark.parametrize("name", PEERS)
def test_bond_options_match_quantlib(name):
    ours, curve, theirs, _ = peer(name)
    for terms in [(0.25, 0.5, 0.993), (1, 5, 0.86), (5, 15, 0.75), (10, 20, 0.6)]:
        for put, side in [(False, ql.Option.Call), (True, ql.Option.Put)]:
            expected = theirs.discountBondOption(side, terms[2], *terms[:2])
            assert bond_option(*ours, *terms, put, curve=curve) == pytest.approx(expected, abs=NOTIONAL_SHARE)


@pytest.mark.parametrize("name", PEERS)
def test_caps_and_their_volatilities_match_quantlib(name):
    ours, curve, theirs, market = peer(name)
    for terms in [(2, 0.025, False), (10, 0.04, False), (5, 0.02, True)]:
        price, same = cap(*ours, *terms[:2], floor=terms[2], curve=curve), their_cap(market, *terms)
        # QuantLib's engine for caps takes one factor only, so its bond options are summed here.
        side, repaid = ql.Option.Call if terms[2] else ql.Option.Put, 1 + terms[1] / 4
        starts = np.arange(0.25, terms[0], 0.25)
        parts = [theirs.discountBondOption(side, 1 / repaid, start, start + 0.25) for start in starts]
        assert price == pytest.approx(repaid * sum(parts), abs=NOTIONAL_SHARE)
        flat = ql.ConstantOptionletVolatility(
            TODAY, ql.NullCalendar(), ql.Unadjusted, price.normal_volatility, CLOCK, ql.Normal
        )
        engine = ql.BachelierCapFloorEngine(market, ql.OptionletVolatilityStructureHandle(flat))
        assert price == pytest.approx(worth(same, engine), abs=1e-10)


@pytest.mark.parametrize("name", ["vasicek", "hull-white", "cir", "g2"])
def test_swaptions_and_their_volatilities_match_quantlib(name):
    ours, curve, theirs, market = peer(name)
    engine = (
        ql.G2SwaptionEngine(theirs, 8, 400) if name == "g2" else ql.JamshidianSwaptionEngine(theirs, market)
    )
    for terms in [(1, 5, 0.035, True, 1), (5, 10, 0.03, False, 2), (10, 10, 0.05, True, 1)]:
        price, same = swaption(*ours, *terms, curve=curve), their_swaption(market, *terms)
        assert price == pytest.approx(worth(same, engine), abs=NOTIONAL_SHARE)
        quote = ql.QuoteHandle(ql.SimpleQuote(price.normal_volatility))
        assert price == pytest.approx(
            worth(same, ql.BachelierSwaptionEngine(market, quote, CLOCK)), abs=1e-10
        )


def test_a_bond_options_volatility_is_its_caplets():
    put, caplet = bond_option(CIR, [0.03], 0.5, 1, 1 / 1.02, put=True), cap(CIR, [0.03], 1, 0.04, 0.5)
    assert (1.02 * put, put.normal_volatility) == pytest.approx((caplet, caplet.normal_volatility), rel=1e-9)


@pytest.mark.parametrize(
    ("theta", "sigma", "x"),
    [(0.04, 0.09, 0.03), (0.02, 0.2, 0.001), slow(0.02, 0.4, 0.001), slow(0.0, 0.2, 0.03)],
)
def test_the_transform_gives_the_closed_form(theta, sigma, x, monkeypatch):
    def prices():
        given = cir(0.3, theta, sigma), [x]
        return [
            bond_option(*given, 2, 7, None),
            swaption(*given, 0.25, 5, 0.03),
            swaption(*given, 9, 2, 0.01),
        ]

    closed = prices()
    monkeypatch.setattr(_square_root, "_LARGEST_MEAN", 0.0)
    assert {price.method for price in closed} == {"closed form"} and prices()[0].method == "transform"
    np.testing.assert_allclose(prices(), closed, atol=1e-9, rtol=0)


def exact_payer_in_cir2(state, expiry, tenor, strike):
    """Under each bond's forward measure the factors are independent noncentral chi-squares."""
    model, terms = cir(**CIR2), np.arange(1.0, tenor + 1)
    kappa, theta, sigma = map(np.array, CIR2.values())
    a, b = model.loadings(terms)
    A, B, coupons = a * terms, b * terms[:, None], strike + (terms == tenor)
    gamma = np.sqrt(kappa**2 + 2 * sigma**2)
    rho, psi = 2 * gamma / (sigma**2 * np.expm1(gamma * expiry)), (kappa + gamma) / sigma**2
    size, freedom = rho + psi + np.vstack([[0, 0], B]), 4 * kappa * theta / sigma**2
    centre = 2 * rho**2 * np.array(state) * np.exp(gamma * expiry) / size
    today = np.append(1, -coupons) * model.discount_factors(state, expiry + np.append(0, terms))

    def edge(factor, other):
        def swap(x):
            return 1 - coupons @ np.exp(-A - B[:, factor] * x - B[:, 1 - factor] * other)

        return optimize.brentq(swap, -9, 9, xtol=1e-14)

    def unexercised(t):
        """With t^4 for the first factor, whose density has a pole at zero."""
        density = 2 * size[:, 0] * stats.ncx2.pdf(2 * size[:, 0] * t**4, freedom[0], centre[:, 0])
        below = stats.ncx2.cdf(2 * size[:, 1] * edge(1, t**4), freedom[1], centre[:, 1])
        return 4 * t**3 * today @ (density * below)

    return today.sum() - integrate.quad(unexercised, 0, edge(0, 0.0) ** 0.25, epsabs=1e-10)[0]


@pytest.mark.parametrize("terms", [(1, 5, 0.05), slow((5, 10, 0.045)), slow((2, 20, 0.07))])
def test_the_linear_boundary_costs_about_what_is_stated(terms):
    price = swaption(cir(**CIR2), [0.02, 0.02], *terms)
    lost = exact_payer_in_cir2([0.02, 0.02], *terms) - price
    assert -1e-9 < lost < min(3 * price.error + 1e-9, 10 * NOTIONAL_SHARE)


@pytest.mark.parametrize("name", ["a1_3", "monthly"])
def test_prices_match_monte_carlo(name):
    model, state = (MONTHLY, [0.02, 0.0]) if name == "monthly" else example(name)
    paths = atsm.simulate_paths(model, [0.5, 1], 60_000, state=state, measure="risk-neutral", discounts=True)
    bonds = model.discount_factors(paths.states, [0.5, 1, 2, 3, 4, 5])
    call, limit = bond_option(model, state, 1, 6, None), cap(model, state, 1.5, None, 0.5)
    payer = swaption(model, state, 1, 5, None)
    swap = 1 - bonds[:, 1, -1] - payer.strike * bonds[:, 1, 1:].sum(axis=1)
    for price, payoffs in [
        (call, paths.discounts[:, 1] * np.maximum(bonds[:, 1, -1] - call.strike, 0)),
        (limit, (paths.discounts * np.maximum(1 - (1 + limit.strike / 2) * bonds[..., 0], 0)).sum(axis=1)),
        (payer, paths.discounts[:, 1] * np.maximum(swap, 0)),
    ]:
        assert abs(price - payoffs.mean()) < 3.5 * stats.sem(payoffs) < 0.03 * price


def test_shadow_rate_prices_match_a_finite_difference_solution():
    kappa, theta, sigma, rates = 0.15, 0.03, 0.012, np.linspace(-0.1, 0.15, 251)
    model = ShadowModel.of(build(delta=[1], kappa=kappa, theta=theta, sigma=sigma), 0.0)
    drift, spread = kappa * (theta - rates) / 0.002, sigma**2 / 2 / 0.001**2
    moves = np.diag((spread + drift)[:-1], 1) + np.diag((spread - drift)[1:], -1)
    year, today = expm(moves - np.diag(moves.sum(axis=1) + np.maximum(rates, 0))), 90
    bonds = np.array([np.linalg.matrix_power(year, years).sum(axis=1) for years in range(1, 8)])
    curve = {years: -math.log(bond[today]) / years for years, bond in enumerate(bonds, 1)}
    swap = 1 - bonds[4] - 0.01 * bonds[:5].sum(axis=0)
    floorlet = np.maximum(1.005 * bonds[0] - 1, 0)
    for price, payoff in [
        (swaption(model, [rates[today]], 2, 5, 0.01, curve=curve), year @ year @ np.maximum(swap, 0)),
        (cap(model, [rates[today]], 3, 0.005, 1, True, curve=curve), year @ (floorlet + year @ floorlet)),
    ]:
        assert abs(price - payoff[today]) < 4 * price.error < 0.05 * price


def test_the_error_of_a_simulated_price_is_its_spread_over_seeds():
    model = ShadowModel.of(VASICEK, 0.01)
    prices = [swaption(model, [0.005], 0.25, 2, None, paths=400, seed=seed) for seed in range(100)]
    assert np.std(prices) == pytest.approx(np.mean([price.error for price in prices]), rel=0.25)


MODELS = {
    "g2": lambda: (G2, [0.02, 0.01]),
    "cir": lambda: (CIR, [0.02]),
    "a1_3": lambda: example("a1_3"),
    "monthly": lambda: (MONTHLY, [0.02, 0.0]),
    "shadow": lambda: (ShadowModel.of(G2, 0.0), [-0.05, 0.01]),
}
SOME = {"name": st.sampled_from(sorted(MODELS)), "quarters": st.integers(1, 4), "gap": st.floats(-0.07, 0.05)}


def market(name, shifted):
    """A model, a state, keywords, and the discount factors at `QUARTERS`."""
    model, state = MODELS[name]()
    own = model.yields(state, QUARTERS)
    yields = own + shifted * 0.003 * np.cos(QUARTERS)
    curve = dict(zip(QUARTERS, yields, strict=True)) if shifted else None
    return model, state, {"curve": curve, "paths": 100}, np.exp(-QUARTERS * yields)


@settings(max_examples=20)
@given(shifted=st.booleans(), **SOME)
def test_put_call_parity(name, quarters, gap, shifted):
    model, state, more, discounts = market(name, shifted)
    near, far = discounts[quarters - 1], discounts[19]
    strike = far / near + gap
    call, put = (bond_option(model, state, quarters / 4, 5, strike, put, **more) for put in (False, True))
    # A shadow-rate model's yields are integrals, good to 0.005 bp.
    assert call - put == pytest.approx(far - strike * near, abs=5e-6 if name == "shadow" else 1e-9)


@settings(max_examples=20)
@given(shifted=st.booleans(), **SOME)
def test_cap_floor_and_payer_receiver_parity(name, quarters, gap, shifted):
    model, state, more, discounts = market(name, shifted)
    strike, sides = 0.04 + gap, (False, True)
    swap = discounts[0] - discounts[quarters] - strike * discounts[1 : quarters + 1].sum() / 4
    above, below = (cap(model, state, (quarters + 1) / 4, strike, floor=side, **more) for side in sides)
    receiver, payer = (swaption(model, state, 0.25, quarters / 4, strike, side, 4, **more) for side in sides)
    assert [above - below, payer - receiver] == pytest.approx(
        [swap] * 2, abs=5e-6 if name == "shadow" else 1e-9
    )


def test_prices_do_not_depend_on_the_choice_of_factors():
    model, state = example("a1_3")
    turned, yields = model.yield_factors("3m,2y,10y"), model.yields(state, "3m,2y,10y")
    assert swaption(turned, yields, 1, 3, None) == pytest.approx(swaption(model, state, 1, 3, None), abs=1e-9)


@pytest.mark.parametrize("model", [replace(VASICEK, sigma=0), cir(0.1, 0.05, 1e-10), cir(0.1, 0.05, 1e-5)])
def test_without_volatility_an_option_is_worth_its_exercise(model):
    near, far = model.discount_factors([0.03], [1, 5])
    price = bond_option(model, [0.03], 1, 5, 0.8)
    assert price == pytest.approx(far - 0.8 * near, abs=1e-9) and math.isnan(price.normal_volatility)
    assert pickle.loads(pickle.dumps(price)).method == price.method


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bond_option(CIR, [0.03], 5, 5, 0.9), "must come after"),
        (lambda: bond_option(CIR, [0.03], 0, 5, 0.9), "expiry must be positive"),
        (lambda: bond_option(CIR, [0.03], 1, 2030, 0.9), "within 100 years"),
        (lambda: bond_option(CIR, [0.03], 1, 5, 90), "for 1 of face"),
        (lambda: bond_option(CIR, [-0.03], 1, 5, 0.9), "outside the model's domain"),
        (lambda: bond_option(CIR, [0.03, 0.01], 1, 5, 0.9), "has shape"),
        (lambda: bond_option(CIR, None, 1, 5, 0.9), "today's factors"),
        (lambda: bond_option("cir1", [0.03], 1, 5, 0.9), "fit.affine"),
        (lambda: bond_option(MONTHLY, [0, 0], "1w", 5, 0.9), "whole months"),
        (lambda: cap(CIR, [0.03], 5, 3.5), "write 3.5% as 0.035"),
        (lambda: cap(CIR, [0.03], 5, math.nan), "must be a number"),
        (lambda: cap(CIR, [0.03], 0.25, 0.03), "only the first period"),
        (lambda: cap(CIR, [0.03], 1.1, 0.03), "no whole number of periods"),
        (lambda: cap(CIR, [0.03], 5, 0.03, curve={"1y": 3.5}), "would be 350%"),
        (lambda: cap(CIR, [0.03], 5, 0.03, curve={"1y": math.nan}), "not a number"),
        (lambda: cap(CIR, [0.03], 5, 0.03, curve=True), "A curve is a panel"),
        (lambda: swaption(CIR, [0.03], 1, 5, 0.03, frequency=0), "frequency must be"),
        (lambda: swaption(ShadowModel.of(VASICEK, 0), [0], 1, 5, 0.03, paths=101), "must be even"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(atsm.InputError, match=message):
        call()
