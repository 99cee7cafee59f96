// Just enough CUDA to run the kernels' unmodified source on the host, one thread after another in shuffled order.
#include <algorithm>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#define __device__
#define __global__
#define __forceinline__ inline

struct Index {
    unsigned x;
};
static thread_local Index threadIdx, blockIdx, blockDim;

inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }

inline unsigned long long __brevll(unsigned long long bits) {
    bits = (bits >> 1 & 0x5555555555555555) | (bits & 0x5555555555555555) << 1;
    bits = (bits >> 2 & 0x3333333333333333) | (bits & 0x3333333333333333) << 2;
    return __builtin_bswap64((bits >> 4 & 0x0F0F0F0F0F0F0F0F) | (bits & 0x0F0F0F0F0F0F0F0F) << 4);
}

// Only the overloads that CUDA has.
inline unsigned long long atomicOr(unsigned long long* word, unsigned long long bits) {
    return __atomic_fetch_or(word, bits, __ATOMIC_RELAXED);
}
inline unsigned long long atomicAdd(unsigned long long* word, unsigned long long amount) {
    return __atomic_fetch_add(word, amount, __ATOMIC_RELAXED);
}

template <typename... Parameters, size_t... Positions>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<Positions...>) {
    kernel(*static_cast<Parameters*>(arguments[Positions])...);
}

template <typename... Parameters>
void launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, void** arguments, unsigned seed) {
    std::vector<unsigned> order(blocks * threads);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), std::mt19937(seed));
    for (unsigned thread : order) {
        blockDim.x = threads;
        blockIdx.x = thread / threads;
        threadIdx.x = thread % threads;
        call(kernel, arguments, std::index_sequence_for<Parameters...>());
    }
}

// The compiler's own word on a parameter's size; 0 past the last.
template <typename... Parameters>
int parameter_bytes(void (*)(Parameters...), unsigned position) {
    const int sizes[] = {sizeof(Parameters)...};
    return position < sizeof...(Parameters) ? sizes[position] : 0;
}

#define EXPORT(kernel)                                                                                   \
    extern "C" void launch_##kernel(unsigned blocks, unsigned threads, void** arguments, unsigned seed) { \
        launch(kernel, blocks, threads, arguments, seed);                                                \
    }                                                                                                    \
    extern "C" int parameter_bytes_##kernel(unsigned position) { return parameter_bytes(kernel, position); }
