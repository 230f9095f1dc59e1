"""The paper's closed loop in plain NumPy. It shares no code with the simulator.

It follows the paper's own arrangement, with r_z = Z(s) K_g r as a filter of its own.
"""

import numpy as np
from scipy.integrate import solve_ivp


def academic_f(x, t):
    quadratic = 0.11 * x @ x + 0.23 * x[0] ** 2 * np.tanh(0.5 * x[0]) + 1.24 * x[1] * x[2]
    return np.array([quadratic + 0.8 * (1 - np.exp(-0.7 * t)) + 2])


def academic_r(t):
    return np.array([2 + 2 * np.sin(3 * t)])


def project(estimate, push, centre, radius, layer):
    if not radius:  # a set of one point
        return 0 * estimate
    g = ((estimate - centre) ** 2 - radius**2) / ((radius + layer) ** 2 - radius**2)
    return np.where((g > 0) & ((estimate - centre) * push > 0), push * (1 - g), push)


class PlainLoop:
    """`matrices` is the `controller` of `design --json`."""

    def __init__(self, matrices, omega, f, r, y0_known=True):
        self.__dict__.update(
            {name: np.array(value, dtype=float) for name, value in matrices.items()}
        )
        self.omega, self.f, self.r, self.y0_known = omega, f, r, y0_known
        (n, m), p, n_z, n_f = self.B_m.shape, len(self.C_m), len(self.A_z), len(self.A_f)
        self.A_z, self.B_z = self.A_z.reshape(n_z, n_z), self.B_z.reshape(n_z, m)
        sizes = {"x": n, "x_ref": n, "x_m": n, "v": n, "y_hat": p, "x_u": n_z, "x_r": n_z}
        sizes |= {"x_f": n_f, "x_d": n_f, "omega_hat": 1, "theta_hat": m, "sigma_hat": m}
        ends = np.cumsum(list(sizes.values()))
        self.parts = {k: slice(end - sizes[k], end) for k, end in zip(sizes, ends, strict=True)}
        self.size = ends[-1]
        self.coupling = np.linalg.inv(self.P_v) @ self.A_m.T @ self.C_m.T @ self.P_y

    def start(self, x0):
        state = np.zeros(self.size)
        state[self.parts["x"]] = x0
        state[self.parts["y_hat"]] = self.C_m @ x0 * self.y0_known
        state[self.parts["omega_hat"]] = np.clip(1, *self.omega_range)
        return state

    def rates(self, t, state):
        x, x_ref, x_m, v, y_hat, x_u, x_r, x_f, x_d, w, theta, sigma = (
            state[part] for part in self.parts.values()
        )
        A, B, C, goal = self.A_m, self.B_m, self.C_m, self.K_g @ self.r(t)
        u, y = self.C_f @ x_f, C @ x
        u_z, r_z = self.C_z @ x_u + self.D_z @ u, self.C_z @ x_r + self.D_z @ goal
        x_v, y_tilde = v + self.H @ y, y_hat - y
        size = np.abs(np.concatenate([x_v, x_u])).max()
        eta = w * u_z + theta * size + sigma
        e_y = self.B_bar.T @ (C.T @ (self.P_y @ y_tilde))

        def plant_input(state, control):
            return (
                self.K @ state + self.omega * (control - self.K_baseline @ state) + self.f(state, t)
            )

        ideal, (low, high) = plant_input(x_ref, self.C_f @ x_d), self.omega_range
        half = (high - low) / 2
        return np.concatenate(
            [
                A @ x + B @ plant_input(x, u),
                A @ x_ref + B @ ideal,
                A @ x_m + B @ goal,
                self.A_v @ x_v - self.K_v @ y - self.coupling @ y_tilde,
                -self.alpha * y_tilde + C @ (A @ x_v + self.B_bar @ eta),
                self.A_z @ x_u + self.B_z @ u,
                self.A_z @ x_r + self.B_z @ goal,
                self.A_f @ x_f + self.B_f @ (r_z - eta),
                self.A_f @ x_d + self.B_d @ (goal - ideal),
                self.gammas[0] * project(w, -u_z @ e_y, low + half, half, min(half / 20, low / 2)),
                self.gammas[1]
                * project(theta, -size * e_y, 0, self.theta_max, self.theta_max / 20),
                self.gammas[2] * project(sigma, -e_y, 0, self.sigma_max, self.sigma_max / 20),
            ]
        )

    def solve(self, x0, t):
        states = solve_ivp(
            self.rates, (0, t[-1]), self.start(x0), "LSODA", t, rtol=1e-10, atol=1e-12
        ).y.T
        signals = {name: states[:, part] for name, part in self.parts.items()}
        signals |= {"u": signals["x_f"] @ self.C_f.T, "u_ref": signals["x_d"] @ self.C_f.T}
        return signals | {"y_m": signals["x_m"] @ self.C_m.T}
