"""Random small systems, on coarse and badly placed lattices."""

from lattice_oracles import lattice_of, planes, points, reach

DRIFTS = [
    "{a}*{x}",
    "{a}*{x}",
    "{a}*{y}",
    "{a}*{x}*{y}",
    "{a}*{x}^2",
    "{a}*{x}^3/4",
    "{a}*sin(4*{x})",
    "{a}*cos({x} + {y})",
    "{a}*abs({x} - {c})",
    "min({x}, {c})",
    "max({a}*{x}, {y} + {c})",
    "{a}*sign({x} - {c})",
    "{a}*sqrt({x} + 1)",
    "{a}*sqrt(abs({x}))",
    "{a}*log({x} + 1.5)",
    "{a}/({x} - {c})",
    "{a}*tanh(8*{x})",
    "{a}*tan({x})",
    "{a}*atan2({x}, {y} - {c})/2",
    "{a}*({x} + 1)^1.5",
    "{a}*({x} + 2.5)^({y}/2)",
    "exp(-256*({x} - {c})^2)",
    "(if {x} {test} {c} then {a}*{x} else {c})",
    "(if {x} {test} {c} then {a} else {y}^2/2)",
    "(if {x} == {c} then 1 else {a}*{x})",
    "(if {x} + {a}*{y} {test} {c} or {x} > 1 then {c} else {a}*{y})",
    "(if !(log({x}) {test} {c}) then {a} else {x}/2)",
    "(if {x} > 0 then sqrt({x}) else (if {y} {test} {c} then {a} else {x}))",
]
SCALES = [
    "{a}",
    "{a}",
    "{a}*{x}",
    "({x} + {c})/2",
    "{x}*{y}/4",
    "(if {x} {test} {c} then {a} else 0)",
]
SCALES += ["{a}*cos({y})", "(if {y} {test} {c} then 0.5 else {a})", "{x}^2/4", "2"]
FINITE = [
    "discrete(values = [-0.5, 0.25], probs = [0.25, 0.75])",
    "discrete(values = [-1, 0, 0.125, 1.5], probs = [0.125, 0.5, 0.25, 0.125])",
    "discrete(values = [-0.25, 0.25], probs = [0.5, 0.5])",
    "bernoulli(0.25)",
]
CONTINUOUS = ["normal(std = 0.5)", "normal(mean = 0.25, std = 0.0625)", "uniform(-0.25, 0.75)"]
CONTINUOUS += ["exponential(rate = 3)", "laplace(scale = 0.25)", "triangular(-1, 0.5, 0.5)"]
CONTINUOUS += ["lognormal(mu = -1, sigma = 0.5)"]
INSIDE = ["{a}*w", "w*{x}/2", "sin(2*w + {x})/2", "(if w {test} {c} then {a} else w)", "abs(w)*{a}"]
INSIDE += ["min(w, {x})", "{a}*w^2", "{a}*sqrt(w + 0.75)"]
CHANCES = ["0.5 + {x}/8", "{x}^2/2", "if {x} {test} {c} then 0.125 else 0.75", "sin(2*{x})^2"]


def filled(rng, template, names):
    return template.format(
        x=rng.choice(names),
        y=rng.choice(names),
        a=f"({rng.choice([-1, -0.5, -0.125, 0.25, 0.5, 0.75, 1.5])})",
        c=f"({rng.choice([-1, -0.375, 0, 0, 0.5, 0.5, 0.625])})",
        test=rng.choice(["<", "<=", ">", ">="]),
    )


def random_planes(rng, radius, spacings=(0.25, 0.5, 0.5, 0.75, 1)):
    inner = rng.sample([-1, -0.375, 0, 0.5, 0.5 + 2**-7, 0.625, 1.25], rng.choice([0, 0, 1, 2, 3]))
    ends = [-radius - rng.choice([0, 0.125]), *sorted(inner), radius + rng.choice([0, 0.375])]
    borders = [f"{end}{rng.choice(')]')}" for end in ends]
    return planes(rng.choice(spacings), *borders, origin=rng.choice([0, 0, 0.125, -0.3125]))


def random_system(rng, laws=(*FINITE, *FINITE, *CONTINUOUS), calm=False):
    """Its text, its continuous states, and the named parts of a lattice other than their axes."""
    names = rng.choice([["x"], ["x", "y"]])
    drifts = DRIFTS[:11] + DRIFTS[22:26] if calm else DRIFTS
    terms = {
        name: [filled(rng, rng.choice(drifts), names) for _ in range(rng.choice([1, 1, 2]))]
        for name in names
    }
    lines, axes, smoothed, tiles = [], {}, {}, {}
    roles = ["smoothed", "smoothed", "own", "choice", "disturbance", "mode", "count"]
    for number, role in enumerate(dict.fromkeys(rng.sample(roles, rng.choice([0, 1, 1, 2])))):
        own = terms[rng.choice(names)]
        if role == "smoothed":
            for noise, name in zip("uv", rng.choices(names, k=rng.choice([1, 1, 2])), strict=False):
                scale = rng.choice(SCALES[:2] if noise == "v" and name == "x" else SCALES)
                lines.append(f"noise {noise} ~ {rng.choice(FINITE if number else laws)}")
                terms[name].append(f"{filled(rng, scale, names)}*{noise}")
                smoothed[noise] = reach(*rng.choices([0, 0.25, 4, 4, 4], k=2))
                tiles[name] = rng.choice([1, 2, 4])
        elif role == "own":
            law = rng.choice(FINITE if number else laws)
            lines.append(f"noise w ~ {law}")
            for each in rng.choice([[own], [terms[name] for name in names]]):
                each.append(filled(rng, rng.choice(INSIDE), names))
            if law in CONTINUOUS or rng.random() < 0.3:
                axes["w"] = random_planes(rng, 1.5, (0.125, 0.5))
        elif role == "choice":
            lines.append(f"noise b ~ bernoulli({filled(rng, rng.choice(CHANCES), names)})")
            own.append(filled(rng, "{a}*b", names))
        elif role == "disturbance":
            lines.append("disturbance d in [-0.5, 0.5]")
            own.append(filled(rng, rng.choice(INSIDE).replace("w", "d"), names))
            axes["d"] = planes(rng.choice([0.25, 1]), -0.5, *rng.choice([[], ["0)"], ["0]"]]), 0.5)
        elif role == "count" and laws is not FINITE:
            lines.append("noise n ~ poisson(1)")
            own.append(filled(rng, "{a}*n/2", names))
            axes["n"] = points(rng.choice([2, 6]))
        elif role == "mode":
            terms["m"] = [filled(rng, "(if {x} {test} {c} then min(m + 1, 2) else m - 1)", names)]
            own.append(filled(rng, rng.choice(["{a}*m", "(if m == 1 then {a}*{x} else 0)"]), names))
            axes["m"] = points(4, first=-1)
    lines += [f"{name}' = {' + '.join(parts)}" for name, parts in terms.items()]
    return f"state {', '.join(terms)}  {'  '.join(lines)}", names, (axes, smoothed, tiles)


def random_lattice(rng, problem, names, parts, radius, **options):
    axes, smoothed, tiles = parts
    own = {name: random_planes(rng, radius, **options) for name in names}
    return lattice_of(problem, {**axes, **own}, smoothed, tiles)
