"""A model that a test registers is forgotten after it."""

import pytest

from formulations.api import catalogue


@pytest.fixture(autouse=True)
def own_catalogue(monkeypatch):
    monkeypatch.setattr(catalogue, "MODELS", dict(catalogue.MODELS))
