"""The evaluated subset of MATLAB. Expected values follow from the language's rules, worked by hand."""

import numpy as np
import pytest

from ropf.errors import InputError
from ropf.io.matpower.matlab import evaluate_file, lexer


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 3]", [[-1, 3]]),
        ("[1 , -2 ; +3,4,]", [[1, -2], [3, 4]]),
        ("[2 *3 (4) -(5)]", [[6, 4, -5]]),
        ("[1 2\n\n 3 4 % ] 5\n]", [[1, 2], [3, 4]]),
        ("[1 2 ... 9\n -3]", [[1, 2, -3]]),
        ("[1...\n2]", [[1, 2]]),
        ("[1 2\n%{\n3 4\n %{\n %}\n5 6\n%}\n7 8]", [[1, 2], [7, 8]]),
        ("[1 2 %{\n3 4]", [[1, 2], [3, 4]]),
        ("[1 2; 8/4 sqrt(9); 5 6]", [[1, 2], [2, 3], [5, 6]]),
        ("[1d2 .5 5. 1E-1 -Inf nan]", [[100, 0.5, 5, 0.1, -np.inf, np.nan]]),
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("8/4/2 - 1 - 1", [[-1]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("1/0", [[np.inf]]),
        ("[[1 2]' [3 4]']", [[1, 3], [2, 4]]),
        ("[1 2] * [3; 4]", [[11]]),
        ("[1 2] + [10; 20]", [[11, 12], [21, 22]]),
        ("1:2+1", [[1, 2, 3]]),
        ("5:-2:0", [[5, 3, 1]]),
        ("numel(0:0.1:0.3)", [[4]]),
        ("~[1 0] | [0 0] & 1", [[0, 1]]),
        ("0 && unknown", [[0]]),
        ("true + true", [[2]]),
        ("round([0.5 1.5 -2.5])", [[1, 2, -3]]),
        ("[sum([1 2; 3 4]) max([1 NaN 7]) min(3, 2)]", [[4, 6, 7, 2]]),
        ("[zeros(1, 2) ones(1) [] repmat(7, 1, 2)]", [[0, 0, 1, 7, 7]]),
        ("find([0 1; 1 1])", [[2], [3], [4]]),
        ("sparse([1 2 2], [1 3 3], 5, 2, 3)", [[5, 0, 0], [0, 0, 10]]),
    ],
)
def test_expressions_have_matlabs_values(expression, expected):
    np.testing.assert_array_equal(evaluate_file(f"x = {expression};")["x"], np.array(expected))


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("x = x(end, end - 1)", [[5]]),
        ("x = x([2 3])", [[4, 2]]),
        ("x = x(x > 4)", [[5], [6]]),
        ("x = x(:)'", [[1, 4, 2, 5, 3, 6]]),
        ("x(:, [1 3]) = x(:, [3 1])", [[3, 2, 1], [6, 5, 4]]),
        ("x(x(:, 1) == 4, 2:3) = 0", [[1, 2, 3], [4, 0, 0]]),
        ("x(:, 1) = [8 9]", [[8, 2, 3], [9, 5, 6]]),
        ("x(3) = 0", [[1, 0, 3], [4, 5, 6]]),
        ("x(end + 1, :) = 7", [[1, 2, 3], [4, 5, 6], [7, 7, 7]]),
        ("x(1, 5) = 7", [[1, 2, 3, 0, 7], [4, 5, 6, 0, 0]]),
        ("x(1, :) = []", [[4, 5, 6]]),
        ("x(:, 2:3) = []", [[1], [4]]),
        ("s.a = x; t = s; t.a(1) = 0; x(2) = 0; x = s.a", [[1, 2, 3], [4, 5, 6]]),
        ("[~, n] = size(x); x = n", [[3]]),
        ("c = {1, 'a'; x, 2}; c{1, 1} = 9; x = c{2, 1}(1) + c{1}", [[10]]),
        ("if 0, x = 1; elseif x, x = 2; else x = 3; end", [[2]]),
        ("if []\n x = unknown(1);\nelse\n x = 3;\nend", [[3]]),
        ("x = 1; if x, return; end; x = 2", [[1]]),
        ("x = 1; disp('done'); fprintf('%d\\n', x); clc; y = 1; clear y", [[1]]),
        ("define_constants; x = [PD PMIN ANGMAX NCOST REF]", [[3, 10, 13, 4, 3]]),
        ("[a, b, c, d, e, f, g, h, i, j, k, x] = idx_brch", [[14]]),
    ],
)
def test_statements_have_matlabs_effects(statements, expected):
    variables = evaluate_file(f"x = [1 2 3; 4 5 6];\n{statements}")
    np.testing.assert_array_equal(variables["x"], np.array(expected))


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("x = scale_load(2, x);", "'scale_load' is neither"),
        ("eval('x = 2');", "'eval' is neither"),
        ("disp(evalc('x = 2'));", "'evalc' is neither"),
        ("another_script", "'another_script' is neither"),
        ("for k = 1:2, x(k) = 0; end", "'for' could change the case"),
        ("load other.mat", "'load' could change the case"),
        ("x = [1 2; 3];", "has 1 columns, but those above have 2"),
        ("x = [1,,2];", "unexpected ','"),
        ("x = [1.2.3];", "unexpected number"),
        ("x = [1 2", "never closed"),
        ("x = 'abc", "never closed"),
        ("%{\nx = 2;", "never closed"),
        ("x = (1];", "does not match"),
        ("if x", "has no 'end'"),
        ("x = 2i;", "not a real number"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = (-8)^(1/3);", "not a real number"),
        ("x = x(3);", "index 3 is outside"),
        ("x(0) = 1;", "not a valid index"),
        ("x(1, :) = [1 2 3];", "does not fit"),
        ("x = x / x;", "between matrices"),
        ("x = x + [1 2 3];", "do not agree"),
        ("x = x + 'a';", "not text"),
        ("x += 1;", "unexpected '='"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nesting is deeper"),
        ("x = " + "-" * 5000 + "1", "nesting is deeper"),
        ("if 1, " * 5000, "nesting is deeper"),
        ("x = {x}; " * 5000, "nesting is deeper"),
        ("s.a = 1; " + "s.a = s; " * 5000, "nesting is deeper"),
        ("x = zeros(1e6);", "computes more than"),
        ("x = 1:1e15;", "computes more than"),
        ("x(1e6, 1e6) = 1;", "computes more than"),
        ("x = [x x]; " * 100, "computes more than"),
    ],
    ids=lambda value: value[:30],
)
def test_anything_else_is_refused_with_its_line(statement, cause):
    with pytest.raises(InputError, match=r"^line 8: ") as refusal:
        evaluate_file(f"x = [ ...\n1 ...\n2];\n\n%{{\n%}}\ny = [1];\n{statement}")
    assert cause in str(refusal.value)


def test_a_short_row_deep_in_a_table_is_named_by_its_line():
    with pytest.raises(InputError, match="line 502: this row has 2 columns"):
        evaluate_file("x = [\n" + "1 2 3; % note\n" * 500 + "1 2;\n1 2 3];")


def test_a_long_sum_is_not_nesting():
    assert evaluate_file("x = 0" + " + 1" * 3000)["x"] == 3000


def test_only_tokens_outside_plain_rows_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(lexer, "MAX_TOKENS", 100)
    assert evaluate_file("x = [" + "1 2\n" * 500 + "]")["x"].shape == (500, 2)
    with pytest.raises(InputError, match="more than 100 tokens"):
        evaluate_file("x = [" + "1 2/1\n" * 500 + "]")


def test_only_the_first_function_runs_and_only_its_outputs_leave():
    variables = evaluate_file("function [a] = f()\na = 1; b = 2;\nend\nfunction a = g\na = 3;\nend\n")
    assert variables == {"a": 1}
