"""Cuts the fixed cost of a tiny pipeline, of which the tests run thousands in one process."""

import gc

from apache_beam.transforms import userstate


def speed_up():
    # As the command line does. Each full collection walks all of Beam, pandas and the rest.
    gc.set_threshold(200_000, 50, 100)

    # Beam reads the signature of every method of a DoFn, several times for each step.
    find_specs, known = userstate.get_dofn_specs, {}

    def cached_specs(dofn):
        function = getattr(dofn, "_fn", None)  # What `Map` and the like wrap.
        key = type(dofn), getattr(function, "__code__", type(function))
        if key not in known:
            known[key] = find_specs(dofn)
        return known[key]

    userstate.get_dofn_specs = cached_specs
