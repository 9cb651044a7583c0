// Counts what a GPU's memories would be asked for. g++'s thread sanitizer reports every access to
// the functions below, which take the place of its library.
//
// A warp's request is the n-th access that each of its threads makes from one place in the code,
// between two barriers. Addresses in the ranges given to `watch` count as global memory.
#include <cstdint>

#define UNCOUNTED __attribute__((no_sanitize_thread, optimize("O2")))

struct Counts {
    long long global_bytes, global_sectors, global_requests, narrow_requests;
    long long shared_requests, conflicts;
};

namespace counting {

constexpr int WARP = 32, SITES = 1 << 10, TURNS = 1 << 9, MOST_RANGES = 64;

struct Request {
    int lanes, size;
    std::uintptr_t addresses[WARP];
};
struct Site {
    std::uintptr_t code;
    int turn, turns;
    unsigned thread;
    Request* requests;
};

static Counts counts;
static Site sites[SITES];
static Site* used[SITES];
static int used_count, range_count;
static std::uintptr_t ranges[MOST_RANGES][2];
static unsigned last_thread;

#define IS_SHARED(address) ((address) - reinterpret_cast<std::uintptr_t>(shared) < SHARED_LIMIT)

UNCOUNTED static void tally(const Request& request) {
    const bool in_shared = IS_SHARED(request.addresses[0]);
    const int unit = in_shared ? 4 : 32;  // a bank's word, or a sector
    std::uintptr_t seen[4 * WARP];
    int distinct = 0, in_bank[WARP] = {}, deepest = 0;
    for (int lane = 0; lane < request.lanes; ++lane) {
        const std::uintptr_t at = request.addresses[lane];
        for (std::uintptr_t piece = at / unit; piece <= (at + request.size - 1) / unit; ++piece) {
            int i = in_bank[piece % WARP] ? distinct - 1 : -1;
            while (i >= 0 && seen[i] != piece) --i;
            if (i >= 0) continue;
            seen[distinct++] = piece;
            if (++in_bank[piece % WARP] > deepest) ++deepest;
        }
    }
    if (in_shared) {
        ++counts.shared_requests;
        counts.conflicts += deepest - (distinct + WARP - 1) / WARP;
    } else {
        ++counts.global_requests;
        counts.narrow_requests += request.size < 4;
        counts.global_sectors += distinct;
        counts.global_bytes += request.lanes * request.size;
    }
}

UNCOUNTED static void end_warp() {
    while (used_count) {
        Site& site = *used[--used_count];
        for (int turn = 0; turn < site.turns; ++turn) tally(site.requests[turn]);
        site.turns = 0;
    }
}

UNCOUNTED static void note(void* pointer, int size, void* caller) {
    const auto address = reinterpret_cast<std::uintptr_t>(pointer);
    const auto code = reinterpret_cast<std::uintptr_t>(caller);
    bool watched = IS_SHARED(address);
    for (int i = 0; i < range_count; ++i) watched |= ranges[i][0] <= address && address < ranges[i][1];
    if (!watched || !in_kernel) return;
    if (threadIdx.x / WARP != last_thread / WARP || last_phase != phase) end_warp();
    last_thread = threadIdx.x;
    last_phase = phase;
    int slot = code % SITES;
    while (sites[slot].code && sites[slot].code != code) slot = (slot + 1) % SITES;
    Site& site = sites[slot];
    if (!site.code) site = {code, 0, 0, 0, static_cast<Request*>(std::malloc(TURNS * sizeof(Request)))};
    if (!site.turns) used[used_count++] = &site;
    if (!site.turns || site.thread != threadIdx.x) site.turn = 0;
    site.thread = threadIdx.x;
    if (site.turn == TURNS) std::abort();
    Request& request = site.requests[site.turn];
    if (site.turn++ == site.turns) request.lanes = 0, ++site.turns;
    request.size = size;
    request.addresses[request.lanes++] = address;
}

}  // namespace counting

#define REPORT(name, size) \
    extern "C" UNCOUNTED void name(void* at) { counting::note(at, size, __builtin_return_address(0)); }
#define REPORT_ALL(size) \
    REPORT(__tsan_read##size, size) \
    REPORT(__tsan_write##size, size) \
    REPORT(__tsan_unaligned_read##size, size) \
    REPORT(__tsan_unaligned_write##size, size)
REPORT_ALL(1) REPORT_ALL(2) REPORT_ALL(4) REPORT_ALL(8) REPORT_ALL(16)

extern "C" {
UNCOUNTED void __tsan_read_range(void* at, long size) {
    for (long done = 0; done < size; done += 16) {
        char* site = static_cast<char*>(__builtin_return_address(0)) + done / 16;
        counting::note(static_cast<char*>(at) + done, size - done < 16 ? size - done : 16, site);
    }
}
void __tsan_write_range(void*, long) __attribute__((alias("__tsan_read_range")));
UNCOUNTED void __tsan_init() {}

UNCOUNTED void watch(const std::uintptr_t* ends, int count) {
    std::memcpy(counting::ranges, ends, count * sizeof counting::ranges[0]);
    counting::range_count = count;
}

UNCOUNTED void take_counts(Counts* counts) {
    counting::end_warp();
    *counts = counting::counts;
    counting::counts = {};
}
}
