"""The executor of PTX computes and counts truly, on kernels whose length is known."""

import numpy as np
import pytest
from emulator import nvrtc_build, ptx_decoding, ptx_execution
from emulator.ptx_execution import Launch

pytestmark = pytest.mark.nvrtc

# Five instructions, which leave the thread's number in %t and the address of its word in %a.
START = """ld.param.u64 %a, [words]; mov.u32 %t, %tid.x; mul.wide.u32 %o, %t, 4;
add.s64 %a, %a, %o; mov.u32 %n, 0;"""
END = "st.global.u32 [%a], %n; ret;"


def run(kernel, words, shape):
    arrays = [(words.ctypes.data, words.ctypes.data + words.nbytes, True)]
    return ptx_execution.launch(kernel, shape, [np.uintp(words.ctypes.data)], arrays)


def run_ptx(body, threads=64, blocks=1):
    text = f".entry known(.param .u64 words)\n{{\n{START}\n{body}\n{END}\n}}\n\n"
    words = np.zeros(threads, np.uint32)
    return run(ptx_decoding.decode(text, "known"), words, Launch(blocks, threads, 0)), words


def run_cuda(body, words, threads=64, shared_bytes=0, downward=False, kind="unsigned"):
    code = f"""extern __shared__ unsigned shared[];
        extern "C" __global__ void known({kind}* a) {{ const int t = threadIdx.x; {body} }}"""
    kernel = ptx_decoding.decode(nvrtc_build.build(code, ()).ptx, "known")
    return run(kernel, words, Launch(1, threads, shared_bytes, downward))


@pytest.mark.parametrize(("threads", "blocks", "warps"), [(1, 1, 1), (33, 1, 2), (64, 5, 10)])
def test_straight_code_counts_once_a_warp(threads, blocks, warps):
    counts, words = run_ptx("add.s32 %n, %n, %t;" * 3, threads, blocks)
    assert counts["instructions"] == warps * (5 + 3 + 2)
    assert counts["add.s32"] == warps * 3
    assert words.tolist() == [3 * thread for thread in range(threads)]


def test_a_loop_runs_as_long_as_its_last_lane():
    counts, words = run_ptx("again: add.s32 %n, %n, 1; setp.le.u32 %p, %n, %t; @%p bra again;")
    assert counts["instructions"] == 2 * 7 + 3 * (32 + 64)
    assert words.tolist() == list(range(1, 65))


@pytest.mark.parametrize(("limit", "low_warps", "high_warps"), [(0, 0, 2), (32, 1, 1), (40, 2, 1)])
def test_both_sides_of_a_branch_count_and_then_rejoin(limit, low_warps, high_warps):
    counts, words = run_ptx(
        f"""setp.lt.u32 %p, %t, {limit}; @%p bra low; mov.u32 %n, 7; bra.uni both;
        low: mov.u32 %n, 1; add.s32 %n, %n, 1; add.s32 %n, %n, 1; both: add.s32 %n, %n, 10;"""
    )
    assert counts["instructions"] == 2 * (7 + 2 + 1) + 3 * low_warps + 2 * high_warps
    assert words.tolist() == [13] * limit + [17] * (64 - limit)


def test_a_guarded_instruction_counts_even_where_it_does_nothing():
    counts, words = run_ptx("setp.lt.u32 %p, %t, 3; @!%p mov.u32 %n, 1;", threads=3)
    assert (counts["instructions"], words.any()) == (9, False)


@pytest.mark.parametrize("text", ["sin.approx.f32 %n, %n;", "ex2.approx.f32 %n, %n;"])
def test_an_unknown_instruction_is_refused(text):
    with pytest.raises(AssertionError, match="unknown instruction"):
        run_ptx(text)


@pytest.mark.parametrize("dtype", ["i4", "u4", "i8", "u8"])
def test_arithmetic_is_numpys(dtype):
    kind = ("unsigned " if dtype[0] == "u" else "") + ("int" if dtype[1] == "4" else "long long")
    words = np.frombuffer(np.random.default_rng(0).bytes(64 * 10 * int(dtype[1])), dtype)
    words = words.reshape(10, 64).copy()
    words[1] = words[1] >> np.arange(64, dtype=dtype) % 30 | 1
    x, y = words[:2].copy()
    cases = {
        "x * y - x": x * y - x,
        "x / y": (x - np.fmod(x, y)) // y,
        "x % (y | 2)": np.fmod(x, y | 2),
        "x >> (y & 31)": x >> (y & 31),
        "x << (y & 31)": x << (y & 31),
        "min(x, y) ^ ~max(x, y + 1)": np.minimum(x, y) ^ ~np.maximum(x, y + 1),
        "x <= y ? x & y : x | y": np.where(x <= y, x & y, x | y),
        "(short) x": x.astype("i2").astype(dtype),
    }
    body = "".join(f"a[{64 * row} + t] = {case};" for row, case in enumerate(cases, 2))
    run_cuda(f"const auto x = a[t], y = a[64 + t]; {body}", words, kind=kind)
    np.testing.assert_array_equal(words[2:], list(cases.values()))


@pytest.mark.parametrize(("stride", "sectors", "conflicts"), [(1, 8, 0), (8, 64, 14)])
def test_memory_requests_are_counted(stride, sectors, conflicts):
    memory = np.zeros(520, np.uint32)
    words = memory[-memory.ctypes.data % 32 // 4 :][:512]
    counts = run_cuda(f"shared[t * {stride}] = a[t * {stride}];", words, shared_bytes=2048)
    assert (counts["global_bytes"], counts["global_sectors"]) == (256, sectors)
    assert (counts["shared_requests"], counts["conflicts"]) == (2, conflicts)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("a[t + 1] = 0;", "beyond an array"),
        ("shared[t] = a[t];", "beyond an array or the shared memory"),
        ("a[0] = *(unsigned long long*) (a + t) >> t;", "misaligned"),
        ("if (t < 32) __syncthreads();", "different barriers"),
        ("if (t % 32) __syncthreads();", "only some lanes"),
    ],
)
def test_faulty_kernels_are_reported(body, message):
    with pytest.raises(AssertionError, match=message):
        run_cuda(body, np.zeros(64, np.uint32), shared_bytes=16)


@pytest.mark.parametrize("downward", [False, True])
@pytest.mark.parametrize("barrier", ["", "__syncthreads();"])
def test_a_missing_barrier_changes_the_result(barrier, downward):
    words = np.arange(64, dtype=np.uint32)
    run_cuda(f"shared[t] = a[t]; {barrier} a[t] = shared[63 - t];", words, 64, 256, downward)
    assert (words.tolist() == list(range(63, -1, -1))) == bool(barrier)
