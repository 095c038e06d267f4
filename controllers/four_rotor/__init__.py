"""One MPC for the four-rotor turbine, in the variants of Ibraheem's thesis (2020): linear, reduced and nonlinear."""
