"""The words of the language, each with a line on its use."""

NAME = r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*"  # as in the grammar
KEYWORDS = {
    "import": '`import std.sets` or `import "plant.bltl"`: all of a file but its specs',
    "const": "`const n = 3`: a number, vector or matrix, which `--set` can change",
    "def": "`def f(a, b) = a*b`: a function",
    "region": "`region Safe = x <= 1`: a named set of states",
    "labels": "`labels { low: x < 0  high: otherwise }`: a partition; the first match wins",
    "pattern": "`pattern p(a) = G a`: a named formula",
    "system": "`system Plant { ... }`: states, noise and updates",
    "spec": "`spec safe for Plant { ... }`: a start, a formula and a horizon",
    "state": "`state x[2], T`: each state needs an update, as in `T' = 0.9*T`",
    "noise": "`noise w ~ normal(std = 0.1)`: drawn afresh at each step",
    "disturbance": "`disturbance d in [-1, 1]`: the bound holds for its worst choice",
    "input": "`input u in [-1, 1]`: the controller picks it at each step",
    "let": "`let u = -K*x`: a named value",
    "domain": "`domain x in [0, 9]`: leaving it violates the spec, or with `exit stops` ends a run",
    "initial": "`initial x in [0, 1]` or `initial x ~ normal(std = 1)`: the starts",
    "formula": "`formula G Safe`: what must hold, in LTL over finite traces",
    "horizon": "`horizon 10`: the number of states in a trace",
    "steps": "`steps 9`: the same as `horizon 10`; `steps inf` has no end",
    "require": "`require 0.99`: the probability to prove",
}
CONNECTING_WORDS = (
    "if",
    "then",
    "else",
    "for",
    "in",
    "and",
    "or",
    "not",
    "otherwise",
    "exit",
    "stops",
)
TEMPORAL = {
    "G": "`G p`: p holds from now on; `G[a, b] p`: at each state a to b steps ahead",
    "F": "`F p`: p holds now or later; `F[a, b] p`: at some state a to b steps ahead",
    "X": "`X p`: there is a next state, and p holds there",
    "WX": "`WX p`: p holds at the next state, if there is one",
    "U": "`p U q`: q holds at some state, and p at each one before it",
    "W": "`p W q`: `p U q`, or `G p`",
    "R": "`p R q`: q holds up to and including the first p, or always",
}
CONSTANTS = {
    "pi": "3.14159...",
    "step": "the current step, from 0",
    "inf": "no end, as in `steps inf`",
    "true": "holds at every state",
    "false": "holds at no state",
}
FUNCTIONS = {
    **{
        name: f"`{name}(x)`, entry by entry"
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "abs", "sign")
    },
    **{
        name: f"`{name}(a, b, ...)`, `{name}(vector)` or `{name}(x[i] for i in 1..n)`"
        for name in ("sum", "prod", "min", "max")
    },
    **{name: f"`{name}(p, q, ...)` or `{name}(x[i] > 0 for i in 1..n)`" for name in ("all", "any")},
    "atan2": "`atan2(y, x)`: the angle of the point (x, y)",
    "dot": "`dot(a, b)`; a quadratic form is `dot(x, P*x)`",
    "len": "`len(v)`: the entries of a vector, or the rows of a matrix",
    "norm": "`norm(v)`: the Euclidean length",
    "transpose": "`transpose(A)`",
    "diag": "`diag(v)`: the matrix with v on its diagonal",
    "identity": "`identity(n)`: the same as `eye(n)`",
    "eye": "`eye(n)`: the identity matrix",
    "zeros": "`zeros(n)`: a vector; `zeros(m, n)`: a matrix",
    "ones": "`ones(n)`: a vector; `ones(m, n)`: a matrix",
    "inv": "`inv(A)`: the inverse of a constant matrix",
    "expm": "`expm(A)`: the exponential of a constant matrix",
    "load": '`load("plant.mat", "A")`: from a .mat, .npy, .npz or .csv file',
}
DISTRIBUTIONS = {
    "normal": "`normal(mean = 0, std = s)`, or `var =`, or `cov =`; also `within = [lo, hi]`",
    "uniform": "`uniform(lo, hi)`; for a start, also `uniform(SET)`",
    "exponential": "`exponential(rate = r)`: the mean is 1/r",
    "bernoulli": "`bernoulli(p)`: 1 with probability p, otherwise 0",
    "discrete": "`discrete(values = [...], probs = [...])`",
    "lognormal": "`lognormal(mu = m, sigma = s)`: m and s are those of the logarithm",
    "triangular": "`triangular(lo, mode, hi)`",
    "laplace": "`laplace(mean = 0, scale = b)`",
    "gamma": "`gamma(shape = k, rate = r)`",
    "beta": "`beta(a, b)`",
    "poisson": "`poisson(rate)`",
    "binomial": "`binomial(n, p)`",
}
USES = KEYWORDS | TEMPORAL | CONSTANTS | FUNCTIONS | DISTRIBUTIONS
