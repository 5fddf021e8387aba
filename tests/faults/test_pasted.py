"""Every pasted line gets its correction in the first run, and the corrected file means the same."""

import pytest

import bltl


def corrected(load, text):
    with pytest.raises(bltl.BltlError) as caught:
        load(text)
    lines = text.split("\n")
    for found in caught.value.diagnostics:
        fix = found.correction
        assert fix and fix.text.split("\n")[0].strip() in found.render(), found.render()
        lines[fix.first - 1 : fix.last] = fix.text.split("\n")
    return "\n".join(lines)


MATLAB = """% Double integrator with LQR
const A = [1 0.1; 0 1];
const B = [0.005; 0.1];
const K = [2.5857 3.4434];
const W = 1e-4*eye(2);
system Plant {
  state x[2]
  noise w[2] ~ normal(0, W)
  let u = -K*x
  x' = A*x + B*u + w
}
spec safe {
  initial norm(x) <= 0.2
  formula G (abs(x(1)) <= 0.5 && abs(u) <= 2)
  steps 100
  require 99%
}
"""


def test_a_whole_file_takes_one_round(load):
    (spec,) = load(corrected(load, MATLAB)).module.specs
    assert spec.require * 100 == 99


def system(update, before=""):
    return f"""{before}
const A = [[1, 2], [3, 5]]
const v = [2, 3]
system S {{
  state x[2]
  x' = {update}
}}"""


def updates(program):
    return [state.update for state in program.module.systems[0].states]


@pytest.mark.parametrize(
    ("pasted", "meant"),
    [
        ("[1 2; 3 -4]*x", "[[1, 2], [3, -4]]*x"),
        ("[1, 2; 3, 4;]*x", "[[1, 2], [3, 4]]*x"),
        ("[1 -2 % first row\n -3 4]*x", "[[1, -2], [-3, 4]]*x"),
        ("[1 ...\n 2]' + x", "[1, 2] + x"),
        ("[x(2); -sin(x(1)) - 1]", "[x[2], -sin(x[1]) - 1]"),
        ("A'*x + (A*A).'*x + A.T @ v", "transpose(A + A*A)*x + [11, 19]"),
        ("(x - v)'*A'*A*x", "dot(x - v, [[10, 17], [17, 29]]*x)"),
        ("A*v.*x + 2.*x.^2 + x./v", "[8*x[1] + x[1]/2, 21*x[2] + x[2]/3] + 2*x^2"),
        ("(A.*A)*x + A.^2*v", "[[1, 4], [9, 25]]*(x + v)"),
        ("A\\v", "[-4, 3]"),
        ("A(:, 2) + A(1, :) + x(end) + x(1:2)", "[3, 7] + x[2] + x"),
        ("[x[1], x[0] + x[-1]]", "[x[2], x[1] + x[2]]"),
        ("np.dot(A, x) + A.dot(x + v) + np.dot(x, v)", "2*A*x + A*v + dot(x, v)"),
        ("np.clip(np.sin(np.pi*x), -1, 0.5)", "min(max(sin(pi*x), -1), 0.5)"),
        ("np.array([[0, 1],\n [1, 0]]) @ x / np.power(v[1] + 1, 2)", "[x[2], x[1]]/9"),
        ("np.array([np.linalg.norm(x), math.exp(x(1))])", "[norm(x), exp(x[1])]"),
        ("if ~(x(1) ~= 0) then v else x // hold", "if !(x[1] != 0) then v else x"),
        ("sum(x(i) for i = 1:2)", "x[1] + x[2]"),
    ],
)
def test_a_correction_keeps_the_meaning(load, pasted, meant):
    assert updates(load(corrected(load, system(pasted)))) == updates(load(system(meant)))


def test_statements_are_corrected(load):
    pasted = "import numpy as np\na = 0.5\nsystem S { state z\n u = -z/4\n z(k+1) = a*z(k) + u }"
    assert updates(load(corrected(load, pasted))) == updates(load("system S { state z  z' = z/4 }"))


def test_other_syntax_errors_come_in_the_same_run(load):
    with pytest.raises(bltl.BltlError) as caught:
        load("% note\nconst A = [1 2]\nconst b = (1 +)\n")
    assert [(each.span.line, bool(each.correction)) for each in caught.value.diagnostics] == [
        (1, True), (2, True), (3, False),
    ]  # fmt: skip


def test_a_remainder_is_not_taken_for_a_comment(load):
    with pytest.raises(bltl.BltlError, match="no remainder"):
        load(system("x % 2"))
