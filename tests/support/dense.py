"""A second implementation of docs/methods.md that shares no code with the package.

It is slow and literal: whole-length scores, statsmodels for the outcome model, and SciPy's root finder for the rest.
"""

from functools import cached_property

import numpy as np
import statsmodels.api as sm
from formulaic import model_matrix
from pandas import concat
from scipy import optimize, stats
from scipy.special import expit

GLM = {"binomial": sm.families.Binomial(), "gaussian": sm.families.Gaussian(), "poisson": sm.families.Poisson()}


def root(equations, start):
    found = optimize.root(equations, start, tol=1e-13, method="lm")
    assert np.abs(equations(found.x)).max() < 1e-7
    return found.x


def cluster_covariance(a, z1, z2):
    weight, psu, stratum = (a[name].to_numpy() for name in ("weight", "psu", "stratum"))
    t, total = np.array([z1, z2]) * weight, 0
    for own in np.unique(stratum):
        sums = np.array([t[:, psu == cluster].sum(axis=1) for cluster in np.unique(psu[stratum == own])])
        total += len(sums) * np.cov(sums.T)[0, 1]
    return total


class Dense:
    """`scores[name]` is (value, z, e √(1−π)/π), so that B's part of a covariance is a plain inner product."""

    def __init__(self, a, b, outcome, family, formula, inside="age > 0", fit_on="age > 0", size=None, general=True):
        self.a, self.b, self.size, self.glm, self.formula = a, b, size, GLM[family], formula
        self.gaussian = family == "gaussian"
        self.d, self.ya, self.yb = a.weight.to_numpy(), a[outcome].to_numpy(float), b[outcome].to_numpy(float)
        self.sa, self.sb = a.eval(inside).to_numpy(float), b.eval(inside).to_numpy(float)
        self.answered = self.sa * ~np.isnan(self.ya)
        self.na, self.scores, self.noise = self.d @ self.sa, {}, {}
        self.from_a()
        self.with_fits(a.eval(fit_on).to_numpy(float), b.eval(fit_on).to_numpy(float), general)
        self.kim_haziza()

    def matrices(self, ta, tb):
        x = np.array(model_matrix(self.formula, concat([self.a, self.b], ignore_index=True)), dtype=float)
        used, kept = np.concatenate([ta, tb]) == 1, []
        for column in range(x.shape[1]):
            if np.linalg.matrix_rank(x[used][:, [*kept, column]]) > len(kept):
                kept.append(column)
        x = x[:, kept] / np.abs(x[:, kept]).max(axis=0)
        return x[: len(self.a)], x[len(self.a) :]

    def from_a(self):
        y, none = np.nan_to_num(self.ya), np.zeros(len(self.b))
        mean = self.d @ (self.answered * y) / (self.d @ self.answered)
        self.scores["Hajek"] = mean, self.answered * (y - mean) / (self.d @ self.answered), none
        if self.size:
            self.scores["HT"] = self.d @ (self.sa * y) / self.size, self.sa * y / self.size, none

    def outcome_model(self, xb, tb):
        return sm.GLM(self.yb[tb == 1], xb[tb == 1], self.glm).fit(tol=1e-13)

    def with_fits(self, ta, tb, general):
        d, sa, sb = self.d, self.sa, self.sb
        xa, xb = self.matrices(ta, tb)
        start = np.r_[-4, np.zeros(xa.shape[1] - 1)]
        pseudo = root(lambda alpha: tb @ xb - (ta * d * expit(xa @ alpha)) @ xa, start)
        calibrated = root(lambda alpha: ((tb / expit(xb @ alpha)) @ xb - (ta * d) @ xa) / 100, pseudo)
        fit = self.outcome_model(xb, tb)
        ma, mb, self.residual_df = fit.predict(xa), fit.predict(xb), fit.df_resid
        for name, alpha, m_a, m_b in (("PL", pseudo, ma, mb), ("CAL", calibrated, ma, mb), ("IPW", pseudo, 0, 0)):
            pa, pb, r = expit(xa @ alpha), expit(xb @ alpha), self.yb - m_b
            ha, hb = (1, 1) if name == "CAL" else (pa, pb)
            information = (xb.T * tb * (1 - pb) * hb / pb) @ xb
            spread, nb = np.sqrt(1 - pb) / pb, (sb / pb).sum()
            m_bar, r_bar = (sa * d * m_a).sum() / self.na, (sb * r / pb).sum() / nb
            b1, b2 = (np.linalg.solve(information, (sb * (1 - pb) / pb * u) @ xb) for u in (r, r - r_bar))
            if not general and name != "IPW":
                b1, b2 = 0 * b1, 0 * b2
            z = sa * (m_a - m_bar) / self.na + ta * ha * (xa @ b2) / nb
            self.scores[name + "2"] = m_bar + r_bar, z, spread * (sb * (r - r_bar) - tb * hb * (xb @ b2)) / nb
            if self.size:
                parts = (
                    m_bar * self.na + r_bar * nb,
                    sa * m_a + ta * ha * (xa @ b1),
                    spread * (sb * r - tb * hb * (xb @ b1)),
                )
                self.scores[name + "1"] = tuple(part / self.size for part in parts)
            self.noise[name] = fit.scale * self.glm.variance(ma), fit.scale * self.glm.variance(mb), pb
        gradient = (sa * d * self.glm.variance(ma)) @ xa / self.na
        bread = np.linalg.inv((xb.T * tb * self.glm.variance(mb)) @ xb)
        m_bar = (sa * d * ma).sum() / self.na
        self.scores["MI"] = m_bar, sa * (ma - m_bar) / self.na, tb * (self.yb - mb) * (xb @ bread @ gradient)

    def kim_haziza(self):
        d, sa, sb, mean, slope = self.d, self.sa, self.sb, self.glm.link.inverse, self.glm.variance
        xa, xb = self.matrices(sa, sb)

        def equations(theta):
            alpha, beta = np.split(theta, 2)
            ma, mb, pb = mean(xa @ beta), mean(xb @ beta), expit(xb @ alpha)
            first = (sb * (1 - pb) / pb * (self.yb - mb)) @ xb
            return np.r_[first, (sa * d * slope(ma)) @ xa - (sb * slope(mb) / pb) @ xb] / 1000

        start = root(lambda alpha: sb @ xb - (sa * d * expit(xa @ alpha)) @ xa, np.r_[-4, np.zeros(xa.shape[1] - 1)])
        alpha, beta = np.split(root(equations, np.r_[start, self.outcome_model(xb, sb).params]), 2)
        ma, mb, pb = mean(xa @ beta), mean(xb @ beta), expit(xb @ alpha)
        total, e = (sa * d * ma).sum() + (sb * (self.yb - mb) / pb).sum(), sb * (self.yb - mb) * np.sqrt(1 - pb) / pb
        self.scores["KH2"] = total / self.na, sa * (ma - total / self.na) / self.na, e / self.na
        if self.size:
            self.scores["KH1"] = total / self.size, sa * ma / self.size, e / self.size
        scale = (sb * (self.yb - mb) ** 2).sum() / (sb.sum() - len(beta)) if self.gaussian else 1
        self.noise["KH"] = scale * slope(ma), scale * slope(mb), pb

    def covariance(self, first, second):
        return cluster_covariance(self.a, first[1], second[1]) + first[2] @ second[2]

    @cached_property
    def kappa(self):
        xa, xb = self.matrices(np.ones(len(self.a)), np.ones(len(self.b)))
        residual, known = self.ya - self.outcome_model(xb, np.ones(len(self.b))).predict(xa), ~np.isnan(self.ya)
        centred = np.where(known, residual - np.average(residual[known], weights=self.d[known]), 0)
        return max(1, cluster_covariance(self.a, centred, centred) / ((self.d * centred) ** 2).sum())

    def expected_variances(self, name):
        sigma2_a, sigma2_b, pb = self.noise[name[:-1]]
        r_a = self.kappa * (self.answered * self.d * (self.d - 1) * sigma2_a).sum() / (self.answered @ self.d) ** 2
        return r_a, (self.sb * (1 - pb) / pb**2 * sigma2_b).sum() / (self.sb / pb).sum() ** 2

    def score(self, name):
        """Also the weight, for a combination."""
        if "+" not in name:
            return self.scores[name], np.nan
        first, second = name.removesuffix(":stable").split("+")
        h, dr = self.scores[first], self.scores[second]
        v_h, v_d, c = self.covariance(h, h), self.covariance(dr, dr), self.covariance(h, dr)
        r_a, r_b = self.expected_variances(second)
        w = r_a / (r_a + r_b) if name.endswith("stable") else (v_h - c) / (v_h + v_d - 2 * c)
        return tuple((1 - w) * one + w * other for one, other in zip(h, dr, strict=True)), w

    def row(self, name):
        score, weight = self.score(name)
        in_a, in_b = cluster_covariance(self.a, score[1], score[1]), score[2] @ score[2]
        expected = {"estimate": score[0], "se": np.sqrt(in_a + in_b), "weight": weight}
        last = name.removesuffix(":stable").split("+")[-1]
        if last != "MI":
            rows = self.a[(self.answered if name.startswith(("Hajek", "HT")) else self.sa) == 1]
            df_a, df_b = rows.psu.nunique() - rows.stratum.nunique(), 1
            if last[:-1] in self.noise:
                _, sigma2_b, pb = self.noise[last[:-1]]
                q = self.sb * sigma2_b * (1 - pb) / pb**2
                df_b = q.sum() ** 2 / (q**2).sum()
            expected["df"] = (in_a + in_b) ** 2 / (in_a**2 / df_a + in_b**2 / df_b)
        else:
            rows = self.a[self.sa == 1]
            df_a = rows.psu.nunique() - rows.stratum.nunique()
            expected["df"] = (in_a + in_b) ** 2 / (in_a**2 / df_a + in_b**2 / self.residual_df)
        if "+" in name:
            h, dr = self.scores[name.split("+")[0]], self.scores[last]
            gap = tuple(one - other for one, other in zip(h, dr, strict=True))
            variance = max(self.covariance(gap, gap), sum(self.expected_variances(last)))
            v_h, v_d, c = self.covariance(h, h), self.covariance(dr, dr), self.covariance(h, dr)
            expected |= {"disagreement_p": stats.chi2.sf(gap[0] ** 2 / variance, 1), "covariance": c}
            expected |= {"eta": v_h / v_d, "g": c / v_h}
            expected |= {"efficiency_vs_a": v_h / (in_a + in_b), "efficiency_vs_dr": v_d / (in_a + in_b)}
        return expected
