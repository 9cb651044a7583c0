// Enough of CUDA for g++ to run the kernels' own source.
//
// Each thread is a coroutine that __syncthreads suspends. A block runs its threads one after the
// other from barrier to barrier, upward, downward or shuffled, so a missing barrier changes the
// result. A vote is a barrier for the whole block. No two blocks ever run together.
#include <algorithm>
#include <cmath>
#include <coroutine>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <numeric>
#include <random>
#include <utility>
#include <vector>
#include <sanitizer/asan_interface.h>

#define __global__ extern "C++"  // g++ gives the parts of a C coroutine one name
#define __device__
#define __shared__
#define __launch_bounds__(...)
#define __syncthreads() co_await Barrier{__LINE__}
#define __syncthreads_or(yes) ((co_await Vote{__LINE__, bool(yes)}).in_block)
#define __ballot_sync(lanes, yes) ((co_await Vote{__LINE__, bool(yes)}).in_warp)

struct alignas(16) uint4 { unsigned x, y, z, w; };
static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

constexpr int SHARED_LIMIT = 227 << 10;
uint4 shared[SHARED_LIMIT / sizeof(uint4)];

static std::coroutine_handle<> waiting_thread;
static int waiting_line;

struct Barrier : std::suspend_always {
    int line;
    explicit Barrier(int line) : line(line) {}
    void await_suspend(std::coroutine_handle<> thread) const {
        waiting_thread = thread;
        waiting_line = line;
    }
};

static unsigned casting[32], counted[32];  // the votes of each warp, a bit for each lane

struct Vote : Barrier {
    struct Result { unsigned in_warp; bool in_block; };
    Vote(int line, bool yes) : Barrier(line) { casting[threadIdx.x / 32] |= unsigned(yes) << threadIdx.x % 32; }
    Result await_resume() const {
        return {counted[threadIdx.x / 32], std::any_of(counted, counted + (blockDim.x + 31) / 32, [](unsigned n) { return n; })};
    }
};

template <class... Arguments> struct std::coroutine_traits<void, Arguments...> {
    struct promise_type {
        void get_return_object() {}
        std::suspend_never initial_suspend() { return {}; }
        std::suspend_never final_suspend() noexcept { return {}; }
        void return_void() {}
        void unhandled_exception() { std::abort(); }
    };
};

template <class T> T min(T a, T b) { return b < a ? b : a; }
template <class T> T max(T a, T b) { return b > a ? b : a; }

template <class T> T atomicAdd(T* word, T value) { return std::exchange(*word, *word + value); }
template <class T> T atomicOr(T* word, T value) { return std::exchange(*word, *word | value); }
template <class T> T atomicMin(T* word, T value) { return std::exchange(*word, min(*word, value)); }
template <class T> T atomicMax(T* word, T value) { return std::exchange(*word, max(*word, value)); }
template <class T> T atomicCAS(T* word, T expected, T value) {
    return std::exchange(*word, *word == expected ? value : *word);
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }

template <class To, class From> To same_bits(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

inline float __uint_as_float(unsigned bits) { return same_bits<float>(bits); }
inline unsigned __float_as_uint(float number) { return same_bits<unsigned>(number); }
inline double __longlong_as_double(long long bits) { return same_bits<double>(bits); }
inline long long __double_as_longlong(double number) { return same_bits<long long>(number); }
inline float __fmaf_ieee_rn(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
    return (static_cast<unsigned long long>(high) << 32 | low) >> (shift & 31);
}
inline unsigned __umulhi(unsigned a, unsigned b) { return static_cast<unsigned long long>(a) * b >> 32; }
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned selector) {
    unsigned word = 0;
    for (int byte = 0; byte < 4; ++byte) {
        const unsigned choice = selector >> 4 * byte;
        word |= ((choice & 4 ? high : low) >> 8 * (choice & 3) & 255) << 8 * byte;
    }
    return word;
}

template <class Lane, class Operation> unsigned lanewise(unsigned a, unsigned b, Operation operation) {
    using Limits = std::numeric_limits<Lane>;
    constexpr int BITS = 8 * sizeof(Lane);
    unsigned word = 0;
    for (int at = 0; at < 32; at += BITS) {
        const int exact = operation(Lane(a >> at), Lane(b >> at));
        word |= (min<int>(max<int>(exact, Limits::min()), Limits::max()) & ((1u << BITS) - 1)) << at;
    }
    return word;
}

#define LANEWISE(name, Lane, result) \
    inline unsigned name(unsigned x, unsigned y) { \
        return lanewise<Lane>(x, y, [](int a, int b) { return result; }); \
    }
#define FOR_ALL_LANES(with_sign, without_sign, result) \
    LANEWISE(with_sign##4, signed char, result) \
    LANEWISE(with_sign##2, short, result) \
    LANEWISE(without_sign##4, unsigned char, result) \
    LANEWISE(without_sign##2, unsigned short, result)
FOR_ALL_LANES(__vsubss, __vsubus, a - b)
LANEWISE(__vcmpeq4, unsigned char, a == b ? 0xFF : 0)
LANEWISE(__vcmpeq2, unsigned short, a == b ? 0xFFFF : 0)

struct Launch {
    int blocks, threads, shared_bytes, downward, seed;
    int first, end;  // the turns of the blocks that are to run
    void** arguments;
};

static std::minstd_rand chance;

static std::vector<int> order_of(int count, const Launch& launch) {
    std::vector<int> order(count);
    std::iota(order.begin(), order.end(), 0);
    if (launch.downward) std::reverse(order.begin(), order.end());
    if (launch.seed) std::shuffle(order.begin(), order.end(), chance);
    return order;
}

enum Outcome { FINISHED, DIVERGED, OVERRAN_SHARED };

template <class Start> Outcome run_block(const Launch& launch, Start start) {
    char* memory = reinterpret_cast<char*>(shared);
    const int spare = SHARED_LIMIT - launch.shared_bytes;
    const int watched = min(launch.shared_bytes + 4096, SHARED_LIMIT);
    std::memset(memory, 0xA5, watched);
    ASAN_POISON_MEMORY_REGION(memory + launch.shared_bytes, spare);
    std::vector<std::coroutine_handle<>> threads(launch.threads);
    const std::vector<int> order = order_of(launch.threads, launch);
    bool diverged = false;
    do {
        int barrier = 0;
        std::copy_n(casting, 32, counted);
        std::fill_n(casting, 32, 0);
        for (int turn = 0; turn < launch.threads; ++turn) {
            threadIdx.x = order[turn];
            waiting_thread = nullptr;
            waiting_line = 0;
            threads[turn] ? threads[turn].resume() : start();
            threads[turn] = waiting_thread;
            diverged |= turn > 0 && waiting_line != barrier;
            barrier = waiting_line;
        }
    } while (threads[0] && !diverged);
    ASAN_UNPOISON_MEMORY_REGION(memory, SHARED_LIMIT);
    for (int at = launch.shared_bytes; at < watched; ++at) {
        if (memory[at] != char(0xA5)) return OVERRAN_SHARED;
    }
    return diverged ? DIVERGED : FINISHED;
}

template <class... Parameters> int run_grid(void (*kernel)(Parameters...), const Launch& launch) {
    const auto start = [&] {
        [&]<std::size_t... i>(std::index_sequence<i...>) {
            kernel(*static_cast<Parameters*>(launch.arguments[i])...);
        }(std::index_sequence_for<Parameters...>{});
    };
    blockDim.x = launch.threads;
    gridDim.x = launch.blocks;
    chance.seed(launch.seed);
    const std::vector<int> order = order_of(launch.blocks, launch);
    for (int turn = launch.first; turn < launch.end; ++turn) {
        blockIdx.x = order[turn];
        if (const Outcome outcome = run_block(launch, start)) return outcome;
    }
    return FINISHED;
}
