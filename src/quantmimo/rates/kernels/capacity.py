"""Power-constrained Blahut-Arimoto, with a Newton finish where it would crawl.

`excess[x]` is a point's power over the budget, minus one. Every iterate meets the budget, so its
information bounds capacity from below, and max_x [D(W_x || q) - price excess[x]] bounds it from
above. Iteration stops on the gap between the two.
"""

import math

import numpy as np

from quantmimo.runtime.compiled import kernel

MAX_NEWTON_STEPS = 80
NEGLIGIBLE = 1e-13
# Rows of the work array that hold one number per point.
EXCESS, NEG_ENTROPY, P, DIVERGENCE, WEIGHT, DUAL, STEP, ONES, COST, PIVOT = range(10)


@kernel
def _tilt(work: np.ndarray, price: float, lowest: float, highest: float) -> float:
    """Set P proportional to WEIGHT exp(-price EXCESS), and return the price.

    The price is zero if the mean excess is then at most `highest`. Otherwise it puts the mean
    between `lowest` and `highest`.
    """
    points = work.shape[1]
    cheapest = np.inf
    for x in range(points):
        cheapest = min(cheapest, work[EXCESS, x])
    target = 0.5 * (lowest + highest)
    below = 0.0
    above = np.inf
    zero_tried = False
    for _ in range(200):
        total = 0.0
        first = 0.0
        second = 0.0
        for x in range(points):
            extra = work[EXCESS, x] - cheapest
            value = work[WEIGHT, x] * (math.exp(-price * extra) if price > 0 else 1.0)
            work[P, x] = value
            total += value
            first += value * extra
            second += value * extra * extra
        first /= total
        mean = first + cheapest
        if mean <= highest and (price == 0 or mean >= lowest):
            break
        zero_tried = zero_tried or price == 0
        if mean > target:
            below = price
        else:
            above = price
        proposal = price + (mean - target) / max(second / total - first * first, 1e-300)
        if proposal <= 0 and below == 0 and not zero_tried:
            price = 0.0
        elif below < proposal < above:
            price = min(proposal, 4 * price + 10)
        else:
            price = 0.5 * (below + above) if above < np.inf else 2 * price + 1
    for x in range(points):
        work[P, x] /= total
    return price


@kernel
def _newton_step(
    matrix: np.ndarray,
    cells: int,
    output: np.ndarray,
    work: np.ndarray,
    factor: np.ndarray,
    price: float,
    centring: float,
) -> tuple[float, float]:
    """One primal-dual interior-point step. Returns the new price and the step length taken."""
    points = work.shape[1]
    slack = 0.0
    complementarity = 0.0
    for x in range(points):
        slack -= work[P, x] * work[EXCESS, x]
        complementarity += work[P, x] * work[DUAL, x]
    slack = max(slack, 1e-17)
    barrier = centring * (complementarity + price * slack) / (points + 1)

    # The Hessian W diag(1/q) W^T plus the barrier's curvature, as L D L^T in the upper triangle.
    for x in range(points):
        for y in range(x, points):
            factor[x, y] = 0.0
        for w in range(cells):
            if matrix[w, x] > 0:
                scaled = matrix[w, x] / output[w]
                for y in range(x, points):
                    factor[x, y] += scaled * matrix[w, y]
        factor[x, x] = factor[x, x] * (1 + 1e-13) + work[DUAL, x] / work[P, x]
        work[STEP, x] = work[DIVERGENCE, x] + barrier / work[P, x]
        work[ONES, x], work[COST, x] = 1.0, work[EXCESS, x]
    oo = 0.0
    oc = 0.0
    cc = slack / price
    os = 0.0
    cs = barrier / price
    for x in range(points):
        pivot = 1.0 / max(factor[x, x], 1e-300)
        work[PIVOT, x] = pivot
        step = work[STEP, x]
        one = work[ONES, x]
        cost = work[COST, x]
        for y in range(x + 1, points):
            ratio = factor[x, y] * pivot
            for z in range(y, points):
                factor[y, z] -= ratio * factor[x, z]
            work[STEP, y] -= ratio * step
            work[ONES, y] -= ratio * one
            work[COST, y] -= ratio * cost
        oo = oo + pivot * one * one
        oc = oc + pivot * one * cost
        cc = cc + pivot * cost * cost
        os = os + pivot * one * step
        cs = cs + pivot * cost * step

    # The multipliers of the two constraints: total probability and power.
    new_price = (oo * cs - oc * os) / (oo * cc - oc * oc)
    level = (os - oc * new_price) / oo
    primal = 1.0
    dual = 1.0
    slack_change = 0.0
    for x in range(points - 1, -1, -1):
        step = work[STEP, x] - level * work[ONES, x] - new_price * work[COST, x]
        for y in range(x + 1, points):
            step -= factor[x, y] * work[STEP, y]
        step *= work[PIVOT, x]
        dual_step = (barrier - work[DUAL, x] * step) / work[P, x] - work[DUAL, x]
        work[STEP, x] = step
        work[ONES, x] = dual_step
        slack_change -= step * work[EXCESS, x]
        if step < 0:
            primal = min(primal, -0.99 * work[P, x] / step)
        if dual_step < 0:
            dual = min(dual, -0.99 * work[DUAL, x] / dual_step)
    if slack_change < 0:
        primal = min(primal, -0.99 * slack / slack_change)
    if new_price < price:
        dual = min(dual, 0.99 * price / (price - new_price))
    total = 0.0
    for x in range(points):
        work[P, x] += primal * work[STEP, x]
        work[DUAL, x] += dual * work[ONES, x]
        total += work[P, x]
    for x in range(points):
        work[P, x] /= total
    return price + dual * (new_price - price), min(primal, dual)


@kernel
def _solve(
    matrix: np.ndarray,
    cells: int,
    work: np.ndarray,
    output: np.ndarray,
    factor: np.ndarray,
    tolerance: float,
    floor: float,
    best: np.ndarray,
) -> tuple[float, float]:
    """Lower and upper bounds on capacity; `best` receives the input that attains the lower."""
    points = work.shape[1]
    cheapest = 0
    for x in range(points):
        work[WEIGHT, x] = 1.0
        best[x] = 0.0
        if work[EXCESS, x] < work[EXCESS, cheapest]:
            cheapest = x
    best[cheapest] = 1.0
    room = -work[EXCESS, cheapest]
    if not room > 0:
        return 0.0, 0.0
    # A Newton step costs as much as this many plain ones, roughly.
    plain_steps = 2 + points * points // 100
    window = min(0.5 * room, max(0.1 * tolerance, 1e-6))
    tilt = _tilt(work, 0.0, -window, 0.0)
    price = 0.0
    relaxation = 1.0
    centring = 0.1
    lower = 0.0
    upper = np.inf
    for iteration in range(plain_steps + MAX_NEWTON_STEPS):
        for x in range(points):
            work[DIVERGENCE, x] = work[NEG_ENTROPY, x]
        for w in range(cells):
            mass = 1e-300
            for x in range(points):
                mass += work[P, x] * matrix[w, x]
            output[w] = mass
            log_mass = math.log(mass)
            for x in range(points):
                work[DIVERGENCE, x] -= matrix[w, x] * log_mass
        information = 0.0
        spent = 0.0
        bound = -np.inf
        peak = -np.inf
        for x in range(points):
            information += work[P, x] * work[DIVERGENCE, x]
            spent += work[P, x] * work[EXCESS, x]
            bound = max(bound, work[DIVERGENCE, x] - price * work[EXCESS, x])
            peak = max(peak, work[DIVERGENCE, x])
        if math.isnan(information):
            break
        upper = min(upper, bound)
        improved = information >= lower
        if improved and spent <= 1e-12:
            lower = information
            for x in range(points):
                best[x] = work[P, x]
        if upper - lower <= tolerance or upper < floor:
            break
        if iteration < plain_steps:
            for x in range(points):
                gain = math.exp(relaxation * (work[DIVERGENCE, x] - peak))
                work[WEIGHT, x] = max(work[P, x] * gain, 1e-200)
            tilt = _tilt(work, price * relaxation if iteration else tilt, -window, 0.0)
            price = tilt / relaxation
            if iteration > 1:  # Over-relax for as long as it pays.
                relaxation = min(1.3 * relaxation, 100.0) if improved else max(relaxation / 3, 1.0)
        elif iteration == plain_steps:
            # Step away from the boundary by about the remaining gap.
            gap = min(upper - lower, 0.5)
            for x in range(points):
                work[WEIGHT, x] = best[x] + gap / points
            margin = min(0.25 * room, gap / points / (price + 0.1))
            _tilt(work, 0.0, -2 * margin, -0.5 * margin)
            slack = 0.0
            for x in range(points):
                work[DUAL, x] = gap / points / max(work[P, x], 1e-200)
                work[P, x] = max(work[P, x], 1e-200)
                slack -= work[P, x] * work[EXCESS, x]
            price = gap / points / slack
        else:
            price, length = _newton_step(matrix, cells, output, work, factor, price, centring)
            centring = max(0.05, 0.5 * (1 - length) ** 2)
    return lower, upper


@kernel
def capacities(
    start: int,
    stop: int,
    transition: np.ndarray,
    excess: np.ndarray,
    tolerance: float,
    floor: float,
    probabilities: np.ndarray,
    bounds: np.ndarray,
) -> None:
    _, points, columns = transition.shape
    matrix = np.empty((columns, points))
    output = np.empty(columns)
    work = np.empty((10, points))
    factor = np.empty((points, points))
    for b in range(start, stop):
        for x in range(points):
            work[EXCESS, x] = excess[b, x]
            work[NEG_ENTROPY, x] = 0.0
        cells = np.int64(0)  # For a literal, Numba would compile the solver a second time.
        for w in range(columns):
            occurs = False
            for x in range(points):
                mass = transition[b, x, w]
                if mass > NEGLIGIBLE:
                    work[NEG_ENTROPY, x] += mass * math.log(mass)
                    occurs = True
                matrix[cells, x] = mass if mass > NEGLIGIBLE else 0.0
            cells += occurs
        bounds[b, 0], bounds[b, 1] = _solve(
            matrix, cells, work, output, factor, tolerance, floor, probabilities[b]
        )


@kernel
def tilts(
    start: int, stop: int, logits: np.ndarray, excess: np.ndarray, prices: np.ndarray
) -> None:
    """The least price at which softmax(logits - price excess) meets the budget, if any does."""
    work = np.empty((10, logits.shape[1]))
    for b in range(start, stop):
        peak = logits[b].max()
        for x in range(logits.shape[1]):
            work[WEIGHT, x] = max(math.exp(logits[b, x] - peak), 1e-200)
            work[EXCESS, x] = excess[b, x]
        room = -excess[b].min()
        prices[b] = _tilt(work, 0.0, -min(0.5 * room, 1e-5), 0.0) if room > 1e-6 else 0.0
