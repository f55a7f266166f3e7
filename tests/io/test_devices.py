"""Exported chains, run as a device runs them: plain headers through gcc, and CMSIS headers through CMSIS-DSP."""

import re
import shutil
import subprocess
from dataclasses import replace

import cmsisdsp
import numpy as np
import pytest

import optfir as of
from optfir.support.notices import silenced
from tests import measure

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

SAMPLE = of.load(measure.ROOT / "tests" / "data" / "cascade_v1.json")
RESAMPLER = of.load(measure.ROOT / "tests" / "data" / "cascade_v2.json")
SIGNAL = np.random.default_rng(0).integers(-4000, 4000, 120) / 2**15
TYPES = "#pragma once\n#include <stdint.h>\ntypedef float float32_t; typedef int16_t q15_t; typedef int32_t q31_t;\n"
PLAIN_STAGE = """
    for (int n = 0; n < (count * P_UP + P_DOWN - 1) / P_DOWN; n++) {
        y[n] = 0;
        for (int k = 0, at = n * P_DOWN; k < P_NUMTAPS && at >= 0; k++, at -= P_SPACING)
            if (at % P_UP == 0) y[n] += P_GAIN * p_taps[k] * x[at / P_UP] / SCALE;
    }
    count = (count * P_UP + P_DOWN - 1) / P_DOWN;
    memcpy(x, y, sizeof x);
"""
CMSIS_STAGE = """
    printf("%d %d %d %d %d", P_UP, P_DOWN, P_SPACING, P_GAIN, P_NUMTAPS);
    for (unsigned k = 0; k < sizeof p_taps / sizeof *p_taps; k++) printf(" %.17g", (double)p_taps[k]);
    printf("\\n");
"""


def chain_of(interpolates, bits):
    """By 12, with lengths that are no multiples of the factors, and a spaced stage whose taps are far over 1."""
    stage, hann = type(SAMPLE.stages[0]), np.hanning(13)[1:-1]
    stages = [stage(hann / hann.sum(), 1, 4), stage([0.1, 0.2, 0.3, 0.25, 0.15], 4, 3), stage([-1.3, 2.9, -0.6], 36, 1)]
    chain = replace(SAMPLE, stages=tuple(stages[:: -1 if interpolates else 1]), interpolates=interpolates)
    with silenced():
        return of.quantize(chain, bits) if bits else chain


def compiled(chain, format, folder, each, before="", after=""):
    """The output of a program that has the code `each` for each stage's header; and those headers."""
    of.export(chain, folder / "chain.h", format)
    (folder / "arm_math.h").write_text(TYPES)
    paths = sorted(folder.glob("chain_*.h"))
    each = each.replace("SCALE", "(1LL << P_FRACTION_BITS)" if chain.stages[0].fixed_point else "1")
    body = "".join(
        re.sub(r"\bP_", f"{path.stem.upper()}_", each).replace("p_taps", f"{path.stem}_taps") for path in paths
    )
    includes = "".join(f'#include "{name}"\n' for name in ["stdio.h", "string.h", *(path.name for path in paths)])
    (folder / "main.c").write_text(f"{includes}int main(void) {{ {before} {body} {after}\n}}\n")
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c", "-o", "main"], cwd=folder, check=True)
    output = subprocess.run([folder / "main"], capture_output=True, text=True, check=True).stdout
    return output, [path.read_text() for path in paths]


@pytest.mark.parametrize(
    "chain", [*(chain_of(rises, bits) for rises in (False, True) for bits in (None, 16)), RESAMPLER], ids=range(5)
)
def test_plain_headers_say_all_that_a_loop_needs(chain, tmp_path):
    before = f"static double x[2000] = {{{', '.join(map(repr, SIGNAL.tolist()))}}}, y[2000]; int count = {len(SIGNAL)};"
    after = 'for (int n = 0; n < count; n++) printf("%.17g ", x[n]);'
    output = np.array(compiled(chain, "c", tmp_path, PLAIN_STAGE, before, after)[0].split(), float)
    assert len(output) == len(SIGNAL) * chain.up // chain.down
    np.testing.assert_allclose(output, chain.filter(SIGNAL)[: len(output)], atol=1e-13)


@pytest.mark.parametrize("interpolates", [False, True])
@pytest.mark.parametrize(
    ("bits", "kind", "lanes", "error"),
    [(None, "f32", 4, 1e-6), (16, "q15", 8, 5e-4), (8, "q15", 8, 1e-3), (24, "q31", 4, 1e-7)],
)
def test_cmsis_headers_run_in_the_function_that_they_name(interpolates, bits, kind, lanes, error, tmp_path):
    chain = chain_of(interpolates, bits)
    output, headers = compiled(chain, "cmsis", tmp_path, CMSIS_STAGE)
    dtype, unit = {"f32": (np.float32, 1), "q15": (np.int16, 2**15), "q31": (np.int32, 2**31)}[kind]
    x = (SIGNAL * unit).astype(dtype)
    for line, header, stage in zip(output.splitlines(), headers, chain.stages, strict=True):
        (up, down, spacing, gain, count), taps = map(int, line.split()[:5]), np.array(line.split()[5:], float)
        (name,) = re.findall(rf"(arm_fir\w*)_init_{kind}", header)
        assert (up, down, spacing) == (stage.up, stage.down, 1) and not taps[count:].any()
        assert name != "arm_fir" or (len(taps) % lanes == 0 and (kind != "q15" or count % 2 == 0))
        sizes = {"arm_fir": [count], "arm_fir_decimate": [count, down], "arm_fir_interpolate": [up, count]}[name]
        instance, state = getattr(cmsisdsp, f"{name}_instance_{kind}")(), np.zeros(count // up + len(x) - 1, dtype)
        assert not getattr(cmsisdsp, f"{name}_init_{kind}")(instance, *sizes, taps[:count].astype(dtype), state)
        x = getattr(cmsisdsp, f"{name}_{kind}")(instance, x) * dtype(gain)
    assert len(x) == len(SIGNAL) * chain.up // chain.down
    np.testing.assert_allclose(x / unit, chain.filter(SIGNAL)[: len(x)], atol=error)


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        (RESAMPLER, "stage 1 of 2.*fraction, 3/5"),
        (replace(SAMPLE, stages=(type(SAMPLE.stages[0])(np.ones(9), 1, 257),)), "stage 1 of 1.*factors up to 255"),
        (replace(SAMPLE, stages=(SAMPLE.stages[0], replace(SAMPLE.stages[1], stretch=120_000))), "stage 2.*65,535"),
        (chain_of(False, 40), "stage 1 of 3.*32 bits"),
    ],
    ids=range(4),
)
def test_a_stage_that_cmsis_cannot_run_is_refused_by_name(chain, message, tmp_path):
    with pytest.raises(of.SpecificationError, match=message):
        of.export(chain, tmp_path / "chain.h", "cmsis")
    assert not list(tmp_path.iterdir())
