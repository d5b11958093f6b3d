"""The model's variables give one mean, however they are laid out."""

import numpy as np
import pytest

from dam.model import Cells, debiased_mean, one_less


@pytest.mark.parametrize(("lags", "terms", "covariates"), [(1, 1, 0), (2, 3, 0), (3, 2, 4)])
def test_the_grid_gives_the_errors_of_the_debiased_mean(lags, terms, covariates):
    rng = np.random.default_rng(1)
    shapes = [(), (lags,), (terms,), (lags, terms), (covariates,)]
    cells = Cells(*(rng.normal(size=(2, *shape, 7)) for shape in shapes))
    theta, beta, gamma = (rng.normal(size=(2, size)) for size in (terms, lags, covariates))
    errors = np.einsum("bi,bj,bijc->bc", one_less(beta), one_less(theta), cells.grid())
    errors -= np.einsum("bg,bgc->bc", gamma, cells.covariates)
    assert errors == pytest.approx(cells.outcome - debiased_mean(cells, theta, beta, gamma))
