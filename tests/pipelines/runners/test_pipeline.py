import pickle

import pytest

from fewpass.pipelines.runners.beam_import import PipelineOptions, beam
from fewpass.pipelines.runners.beam_options import CachedOptions
from fewpass.pipelines.runners.pipeline import new_pipeline
from fewpass.pipelines.runners.tasks import Tasks
from fewpass.pipelines.runners.translation import _Translator, translate

DebugOptions = beam.options.pipeline_options.DebugOptions
FLAGS = ["--experiments=one", "--direct_num_workers=3", "--no_pipeline_type_check"]


def test_cached_options_have_the_values_of_beams_own():
    cached, own = CachedOptions(FLAGS), PipelineOptions(FLAGS)
    for options in (cached, own):
        options.view_as(DebugOptions).add_experiment("two")
    assert cached.get_all_options(drop_default=True) == own.get_all_options(drop_default=True)
    assert CachedOptions(FLAGS).view_as(DebugOptions).experiments == ["one"]


def test_a_translated_pipeline_has_a_call_for_each_element():
    calls = translate(Tasks("Measure", len, ["a", "bc", "a"]), pickle.dumps)
    function = pickle.loads(calls.function)
    assert [function(pickle.loads(each)) for each in calls.elements] == [1, 2, 1]
    assert calls.label == "Measure"


def test_a_pipeline_of_another_shape_is_not_translated():
    pipeline = new_pipeline(_Translator(pickle.dumps), CachedOptions())
    _ = pipeline | beam.Create([1]) | beam.Map(str)
    with pytest.raises(NotImplementedError):
        pipeline.run(test_runner_api=False)
