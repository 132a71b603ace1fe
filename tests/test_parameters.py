import pickle

import pytest

import gridrisk
from gridrisk import InputError, registry


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"corelation": 0.3}, "corelation: .*Did you mean 'correlation'"),
        ({"correlation": 1.3}, "correlation: 1.3 is not allowed.*less than or equal to 1"),
        ({"size": 2.5}, "size: .*whole number"),
        ({"size": True}, "size: .*must be a number"),
        ({"horizon": float("nan")}, "horizon: nan is not allowed"),
        ({"stress": {"pd_multiplier": -1}}, "stress.pd_multiplier: -1 is not allowed"),
        ({"name": "gausian_copula"}, "Did you mean 'gaussian_copula'"),
    ],
)
def test_a_bad_parameter_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        gridrisk.solve({"name": "gaussian_copula", **changes})


def test_a_changed_copy_is_checked_and_leaves_the_original():
    model = registry.build("model", {"name": "gaussian_copula", "size": 10})
    assert (model.replace(pd=0.5).size, model.replace(pd=0.5).pd, model.pd) == (10, 0.5, 0.0329)
    with pytest.raises(InputError, match=r"^pd: "):
        model.replace(pd=2)


def test_a_parameter_error_survives_the_way_from_a_worker():
    with pytest.raises(InputError) as caught:
        registry.build("model", {"name": "ensemble", "leverage": -1})
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_built_in_name_cannot_be_taken():
    class Impostor(gridrisk.Model):
        name = "ensemble"

    with pytest.raises(InputError, match="built in"):
        gridrisk.register(Impostor)
