"""Spec to Controller: desired dynamics, interactor, filter, predictor."""
