// The calls of CUDA's runtime and driver that CuPy makes, with one host thread for each stream.
// The few types and numbers needed are written out, so that no CUDA headers have to be found.
#include <dlfcn.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "gpu.h"

namespace {

enum Status {
    SUCCESS = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, UNAVAILABLE = 46, NO_DEVICE = 100, INVALID_DEVICE = 101,
    INVALID_HANDLE = 400, NOT_FOUND = 500, NOT_READY = 600, LAUNCH_FAILURE = 719, NOT_SUPPORTED = 801,
};
enum CopyKind { HOST_TO_HOST, HOST_TO_DEVICE, DEVICE_TO_HOST, DEVICE_TO_DEVICE, INFERRED };
constexpr u32 STREAM_NON_BLOCKING = 1, EVENT_BLOCKING_SYNC = 1, EVENT_DISABLE_TIMING = 2;
constexpr u64 LEGACY_STREAM = 1, PER_THREAD_STREAM = 2;

constexpr int MAX_BLOCK_THREADS = 1024, SHARED_BYTES = 48 << 10, OPT_IN_SHARED_BYTES = 99 << 10, MULTIPROCESSORS = 58;
constexpr u64 PAGE = 4096, SMALL_GRAIN = 512, MAX_JITTER_MICROSECONDS = 3000;
// Larger allocations are left untouched, so that a GPU can be emulated on a host with less memory.
constexpr u64 MAX_POISONED_BYTES = 256 << 20;

struct StatusText { const char *runtime_name, *driver_name, *text; };

StatusText describe(int status) {
    switch (status) {
        case SUCCESS: return {"cudaSuccess", "CUDA_SUCCESS", "no error"};
        case INVALID_VALUE: return {"cudaErrorInvalidValue", "CUDA_ERROR_INVALID_VALUE", "invalid argument"};
        case OUT_OF_MEMORY: return {"cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY", "out of memory"};
        case UNAVAILABLE:
            return {"cudaErrorDevicesUnavailable", "CUDA_ERROR_DEVICE_UNAVAILABLE",
                    "CUDA-capable device(s) is/are busy or unavailable"};
        case NO_DEVICE: return {"cudaErrorNoDevice", "CUDA_ERROR_NO_DEVICE", "no CUDA-capable device is detected"};
        case INVALID_DEVICE: return {"cudaErrorInvalidDevice", "CUDA_ERROR_INVALID_DEVICE", "invalid device ordinal"};
        case INVALID_HANDLE:
            return {"cudaErrorInvalidResourceHandle", "CUDA_ERROR_INVALID_HANDLE", "invalid resource handle"};
        case NOT_FOUND: return {"cudaErrorSymbolNotFound", "CUDA_ERROR_NOT_FOUND", "named symbol not found"};
        case NOT_READY: return {"cudaErrorNotReady", "CUDA_ERROR_NOT_READY", "device not ready"};
        case LAUNCH_FAILURE: return {"cudaErrorLaunchFailure", "CUDA_ERROR_LAUNCH_FAILED", "unspecified launch failure"};
        case NOT_SUPPORTED: return {"cudaErrorNotSupported", "CUDA_ERROR_NOT_SUPPORTED", "operation not supported"};
        default: return {"cudaErrorUnknown", "CUDA_ERROR_UNKNOWN", "unknown error"};
    }
}

// ---- Devices

int runtime_version;
const char* (*translate)(const char* ptx);
thread_local int current_gpu;

// As with the real driver, the list ends at its first entry that names no GPU.
int visible_gpus() {
    u64 devices = setting("GPUS");
    const char* list = getenv("CUDA_VISIBLE_DEVICES");
    if (!list) return devices;
    int count = 0;
    for (char* end; isdigit(*list) && strtoull(list, &end, 10) < devices; list = end + (*end == ',')) count++;
    return count;
}

int gpu_status(int device) {
    int count = visible_gpus();
    return count == 0 ? NO_DEVICE : device < 0 || device >= count ? INVALID_DEVICE : SUCCESS;
}

// After a kernel has crashed, every call on its context fails.
int crash_status() { return setting("CRASHED") ? LAUNCH_FAILURE : SUCCESS; }

// A busy or full GPU can be counted and described; only the calls that need a context fail.
int context_status() {
    int status = gpu_status(current_gpu);
    return status ? status : crash_status() ? crash_status() : setting("CONTEXT_ERROR");
}

// ---- Streams

class Stream {
public:
    const int device = current_gpu;
    const bool follows_default;

    explicit Stream(bool follows_default) : follows_default(follows_default) {}

    void put(std::function<void()> job) {
        if (setting("JITTER"))
            job = [delayed = std::move(job)] {
                usleep(random() % MAX_JITTER_MICROSECONDS);
                delayed();
            };
        std::lock_guard lock(mutex);
        jobs.push_back(std::move(job));
        submitted++;
        if (!has_worker) std::thread(&Stream::work, this).detach();
        has_worker = true;
        changed.notify_all();
    }

    u64 position() {
        std::lock_guard lock(mutex);
        return submitted;
    }

    bool has_reached(u64 position) {
        std::lock_guard lock(mutex);
        return completed >= position;
    }

    void wait_for(u64 position) {
        std::unique_lock lock(mutex);
        changed.wait(lock, [&] { return completed >= position; });
    }

private:
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<std::function<void()>> jobs;
    u64 submitted = 0, completed = 0;
    bool has_worker = false;

    // The worker leaves when idle, so a stream never needs to be destroyed.
    void work() {
        std::unique_lock lock(mutex);
        while (changed.wait_for(lock, std::chrono::seconds(1), [&] { return !jobs.empty(); })) {
            auto job = std::move(jobs.front());
            jobs.pop_front();
            lock.unlock();
            job();
            lock.lock();
            completed++;
            changed.notify_all();
        }
        has_worker = false;
    }
};

// A place in a stream's work.
struct Mark {
    Stream* stream = nullptr;
    u64 position = 0;

    bool is_reached() const { return !stream || stream->has_reached(position); }
    void wait() const { if (stream) stream->wait_for(position); }
};

struct Event {
    u32 flags;
    Mark mark;
    std::shared_ptr<std::chrono::steady_clock::time_point> time;
};

constexpr int PINNED = -1;

struct Allocation {
    u64 bytes;
    int device;  // or PINNED
};

// Never destroyed, because streams may still be running when the process exits.
struct State {
    std::mutex mutex;
    std::vector<Stream*> streams;
    std::map<int, Stream*> default_streams;
    std::map<u64, Allocation> allocations;
    std::map<int, u64> used;
}& state = *new State;

Stream* new_stream(bool follows_default) {
    std::lock_guard lock(state.mutex);
    return state.streams.emplace_back(new Stream(follows_default));
}

Stream* default_stream(int device) {
    std::lock_guard lock(state.mutex);
    Stream*& stream = state.default_streams[device];
    if (!stream) stream = state.streams.emplace_back(new Stream(false));
    return stream;
}

Stream* stream_of(void* handle) {
    thread_local std::map<int, Stream*> own;
    if (u64(handle) <= LEGACY_STREAM) return default_stream(current_gpu);
    if (u64(handle) != PER_THREAD_STREAM) return static_cast<Stream*>(handle);
    if (!own[current_gpu]) own[current_gpu] = new_stream(true);
    return own[current_gpu];
}

template <class Filter> std::vector<Mark> unfinished_work(Filter is_wanted) {
    std::lock_guard lock(state.mutex);
    std::vector<Mark> marks;
    for (Stream* stream : state.streams)
        if (Mark mark{stream, stream->position()}; is_wanted(stream) && !mark.is_reached()) marks.push_back(mark);
    return marks;
}

// The default stream and the streams made without the non-blocking flag wait for each other.
std::vector<Mark> work_before(Stream* stream) {
    Stream* legacy = default_stream(stream->device);
    return unfinished_work([&](Stream* other) {
        if (other == stream) return true;
        if (stream == legacy) return other->device == stream->device && other->follows_default;
        return other == legacy && stream->follows_default;
    });
}

void wait_for_all(const std::vector<Mark>& marks) {
    for (const Mark& mark : marks) mark.wait();
}

Mark enqueue(void* handle, std::function<void()> job) {
    Stream* stream = stream_of(handle);
    stream->put([before = work_before(stream), job = std::move(job)] {
        wait_for_all(before);
        job();
    });
    return {stream, stream->position()};
}

void count_wait(const char* kind) { record(R"("wait": "%s")", kind); }

// ---- Memory

u64 rounded_up(u64 bytes, u64 grain) { return (bytes + grain - 1) / grain * grain; }

u64 charged_bytes(Allocation allocation) {
    u64 grain = setting("GRAIN");
    if (allocation.device == PINNED) return allocation.bytes;
    return rounded_up(allocation.bytes, allocation.bytes > grain / 2 ? grain : std::min(grain, SMALL_GRAIN));
}

// With a spare page after it, so that an overrun does not land in the next allocation.
char* map_region(Allocation allocation) {
    void* start = mmap(nullptr, allocation.bytes + PAGE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) stop("the host cannot map %llu bytes", allocation.bytes);
    madvise(start, allocation.bytes, MADV_NOHUGEPAGE);
    if (allocation.bytes < MAX_POISONED_BYTES) memset(start, POISON, allocation.bytes);
    state.allocations[u64(start)] = allocation;
    return static_cast<char*>(start);
}

// Poisoning and unmapping memory is work that a real driver leaves to the GPU, so benchmarks subtract its time.
std::atomic<long> memory_nanoseconds;

struct MemoryClock {
    static long now() {
        timespec time;
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
        return 1000000000 * time.tv_sec + time.tv_nsec;
    }
    const long started = now();
    ~MemoryClock() { memory_nanoseconds += now() - started; }
};

int allocate(void** pointer, Allocation allocation) {
    MemoryClock clock;
    if (int status = context_status()) return status;
    *pointer = nullptr;
    if (allocation.bytes == 0) return SUCCESS;
    std::lock_guard lock(state.mutex);
    u64 used = state.used[allocation.device] + charged_bytes(allocation);
    if (allocation.device != PINNED && used > setting("MEMORY")) return OUT_OF_MEMORY;
    *pointer = map_region(allocation);
    state.used[allocation.device] = used;
    record(R"("allocation": "%s", "in_use": %llu)", allocation.device == PINNED ? "pinned" : "device", used);
    return SUCCESS;
}

// Like the real calls, this first waits for the GPU.
int release(void* pointer) {
    MemoryClock clock;
    if (!pointer || crash_status()) return context_status();
    count_wait("implicit");
    wait_for_all(unfinished_work([](Stream*) { return true; }));
    std::lock_guard lock(state.mutex);
    auto found = state.allocations.find(u64(pointer));
    if (found == state.allocations.end()) return INVALID_VALUE;
    state.used[found->second.device] -= charged_bytes(found->second);
    munmap(pointer, found->second.bytes + PAGE);
    state.allocations.erase(found);
    return SUCCESS;
}

// The GPU that holds these bytes, or PINNED; nothing for ordinary host memory.
std::optional<int> owner(const void* pointer, u64 bytes) {
    std::lock_guard lock(state.mutex);
    auto found = state.allocations.upper_bound(u64(pointer));
    if (found == state.allocations.begin()) return {};
    auto [start, allocation] = *--found;
    u64 offset = u64(pointer) - start;
    if (offset >= allocation.bytes) return {};
    if (offset + bytes > allocation.bytes)
        stop("out-of-bounds copy or fill: %llu bytes at offset %llu of %llu", bytes, offset, allocation.bytes);
    return allocation.device;
}

std::vector<Span> regions_seen_by(int device) {
    std::lock_guard lock(state.mutex);
    std::vector<Span> regions;
    for (auto [start, allocation] : state.allocations)
        if (allocation.device == device || allocation.device == PINNED) regions.push_back({(char*)start, allocation.bytes});
    return regions;
}

int copy(void* to, const void* from, u64 bytes, int kind, void* stream, bool is_async) {
    if (bytes == 0 || crash_status()) return crash_status();
    std::optional<int> target = owner(to, bytes), source = owner(from, bytes);
    bool to_device = target.value_or(PINNED) != PINNED, from_device = source.value_or(PINNED) != PINNED;
    int actual = 2 * from_device + to_device;
    static const char* const names[] = {"host_to_host", "up", "down", "device_to_device"};
    if (kind != INFERRED && kind != actual) stop("a copy declared as %s is in fact %s", names[kind & 3], names[actual]);
    record(R"("copy": "%s", "bytes": %llu)", names[actual], bytes);

    // The driver takes its own copy of ordinary memory before it returns, and fills such memory before it returns.
    std::shared_ptr<std::string> staged;
    if (!source && to_device) staged = std::make_shared<std::string>(static_cast<const char*>(from), bytes);
    Mark done = enqueue(stream, [=] { memmove(to, staged ? staged->data() : from, bytes); });
    if (!target || actual == HOST_TO_HOST || (!is_async && actual != DEVICE_TO_DEVICE)) {
        count_wait("implicit");
        done.wait();
    }
    return SUCCESS;
}

void fill(char* start, int value, u64 bytes) {
    // Dropped pages read as zeros, and take no host memory until they are written.
    u64 dropped = value == 0 && bytes >= MAX_POISONED_BYTES && u64(start) % PAGE == 0 ? bytes / PAGE * PAGE : 0;
    if (dropped) madvise(start, dropped, MADV_DONTNEED);
    memset(start + dropped, value, bytes - dropped);
}

// ---- Modules

struct LoadedModule {
    const Module* code;
    std::vector<Span> variables;
};

struct Function {
    const Kernel* kernel;
    const LoadedModule* module;
    int max_dynamic_shared_bytes;
};

int static_shared_bytes(const Kernel& kernel) {
    int total = 0;
    for (u32 i = 1; i < kernel.shared_count; i++) total += kernel.shared_bytes[i];
    return total;
}

bool can_launch(const Function& function, Dim grid, Dim block, u32 shared_bytes) {
    const Kernel& kernel = *function.kernel;
    u64 threads = u64(block.x) * block.y * block.z;
    bool is_grid_right = grid.x && grid.y && grid.z && grid.x < 1u << 31 && grid.y < 1u << 16 && grid.z < 1u << 16;
    bool is_block_right = kernel.needs_max_threads ? threads == kernel.max_threads : threads <= kernel.max_threads;
    return is_grid_right && threads && is_block_right && s64(shared_bytes) <= function.max_dynamic_shared_bytes;
}

// The start of cudaDeviceProp, as far as CUDA 12 and 13 agree.
struct Properties {
    char name[256], identifiers[28];
    u64 total_memory, shared_per_block;
    int registers_per_block, warp_size;
    u64 pitch;
    int max_block_threads, max_block[3], max_grid[3];
    alignas(8) u64 constant_memory;
    int major, minor;
    u64 texture_alignments[2];
    int multiprocessors_in_13, multiprocessors_in_12;
    char rest[600];
};

}  // namespace

extern "C" {

double emulator_memory_seconds() { return memory_nanoseconds / 1e9; }

void emulator_start(int version, const char* (*translator)(const char*)) {
    runtime_version = version;
    translate = translator;
}

// ---- Errors and versions

const char* cudaGetErrorName(int status) { return describe(status).runtime_name; }
const char* cudaGetErrorString(int status) { return describe(status).text; }
int cuGetErrorName(int status, const char** name) { return *name = describe(status).driver_name, SUCCESS; }
int cuGetErrorString(int status, const char** text) { return *text = describe(status).text, SUCCESS; }
int cudaGetLastError() { return SUCCESS; }
int cudaPeekAtLastError() { return SUCCESS; }
int cudaDriverGetVersion(int* version) { return *version = runtime_version, SUCCESS; }
int cudaRuntimeGetVersion(int* version) { return *version = runtime_version, SUCCESS; }

// ---- Devices

int cudaGetDeviceCount(int* count) { return *count = visible_gpus(), gpu_status(0); }
int cudaGetDevice(int* device) { return *device = current_gpu, gpu_status(current_gpu); }
int cudaDeviceCanAccessPeer(int* can, int, int) { return *can = 0, SUCCESS; }
int cuCtxGetCurrent(void** context) { return *context = context_status() ? nullptr : &state, SUCCESS; }

int cudaSetDevice(int device) {
    if (int status = gpu_status(device)) return status;
    current_gpu = device;
    return context_status();
}

int cudaDeviceGetAttribute(int* value, int attribute, int device) {
    switch (attribute) {
        case 1: case 2: case 3: *value = MAX_BLOCK_THREADS; break;
        case 4: *value = 64; break;                  // MaxBlockDimZ
        case 5: *value = 0x7FFFFFFF; break;          // MaxGridDimX
        case 6: case 7: *value = 0xFFFF; break;      // MaxGridDimY, Z
        case 8: *value = SHARED_BYTES; break;
        case 10: *value = WARP_LANES; break;
        case 16: *value = MULTIPROCESSORS; break;
        case 18: *value = setting("INTEGRATED"); break;
        case 39: *value = 1536; break;               // MaxThreadsPerMultiProcessor
        case 41: *value = 1; break;                  // UnifiedAddressing
        case 75: *value = setting("CAPABILITY") / 10; break;
        case 76: *value = setting("CAPABILITY") % 10; break;
        case 97: *value = OPT_IN_SHARED_BYTES; break;
        default: *value = 0;
    }
    return gpu_status(device);
}

int cudaGetDeviceProperties(Properties* gpu_is, int device) {
    *gpu_is = {};
    strcpy(gpu_is->name, "PTX emulator");
    gpu_is->total_memory = setting("MEMORY");
    gpu_is->shared_per_block = SHARED_BYTES;
    gpu_is->warp_size = WARP_LANES;
    gpu_is->max_block_threads = MAX_BLOCK_THREADS;
    for (int axis = 0; axis < 3; axis++) {
        cudaDeviceGetAttribute(&gpu_is->max_block[axis], 2 + axis, device);
        cudaDeviceGetAttribute(&gpu_is->max_grid[axis], 5 + axis, device);
    }
    gpu_is->major = setting("CAPABILITY") / 10;
    gpu_is->minor = setting("CAPABILITY") % 10;
    (runtime_version < 13000 ? gpu_is->multiprocessors_in_12 : gpu_is->multiprocessors_in_13) = MULTIPROCESSORS;
    return gpu_status(device);
}

int cudaDeviceSynchronize() {
    count_wait("spinning_device");
    wait_for_all(unfinished_work([](Stream* stream) { return stream->device == current_gpu; }));
    return context_status();
}

// ---- Memory

int cudaMalloc(void** pointer, u64 bytes) { return allocate(pointer, {bytes, current_gpu}); }
int cudaHostAlloc(void** pointer, u64 bytes, u32) { return allocate(pointer, {bytes, PINNED}); }
int cudaFree(void* pointer) { return release(pointer); }
int cudaFreeHost(void* pointer) { return release(pointer); }

int cudaMemGetInfo(u64* free, u64* total) {
    std::lock_guard lock(state.mutex);
    *total = setting("MEMORY");
    *free = *total - state.used[current_gpu];
    // The page cache counts as used, though an allocation would get it.
    if (setting("INTEGRATED")) *free /= 10000;
    return context_status();
}

struct PointerAttributes { int type, device; const void *on_device, *on_host; };

int cudaPointerGetAttributes(PointerAttributes* attributes, const void* pointer) {
    std::optional<int> device = owner(pointer, 1);
    if (!device) *attributes = {0, -2, nullptr, pointer};
    else if (*device == PINNED) *attributes = {1, current_gpu, pointer, pointer};
    else *attributes = {2, *device, pointer, nullptr};
    return SUCCESS;
}

int cudaMemcpy(void* to, const void* from, u64 bytes, int kind) { return copy(to, from, bytes, kind, nullptr, false); }

int cudaMemcpyAsync(void* to, const void* from, u64 bytes, int kind, void* stream) {
    return copy(to, from, bytes, kind, stream, true);
}

int cudaMemcpyPeerAsync(void* to, int, const void* from, int, u64 bytes, void* stream) {
    return copy(to, from, bytes, DEVICE_TO_DEVICE, stream, true);
}

int cudaMemcpyPeer(void* to, int, const void* from, int, u64 bytes) {
    return copy(to, from, bytes, DEVICE_TO_DEVICE, nullptr, false);
}

int cudaMemsetAsync(char* start, int value, u64 bytes, void* stream) {
    if (bytes == 0) return SUCCESS;
    if (!owner(start, bytes)) stop("out-of-bounds fill: %llu bytes at %p, in no allocation", bytes, start);
    enqueue(stream, [=] { fill(start, value, bytes); });
    return SUCCESS;
}

int cudaMemset(char* start, int value, u64 bytes) { return cudaMemsetAsync(start, value, bytes, nullptr); }

// ---- Streams and events

int cudaStreamCreateWithFlags(Stream** stream, u32 flags) {
    *stream = new_stream(!(flags & STREAM_NON_BLOCKING));
    return context_status();
}

int cudaStreamCreate(Stream** stream) { return cudaStreamCreateWithFlags(stream, 0); }
int cudaStreamCreateWithPriority(Stream** stream, u32 flags, int) { return cudaStreamCreateWithFlags(stream, flags); }
int cudaStreamDestroy(Stream*) { return crash_status(); }
int cudaStreamGetFlags(void* stream, u32* flags) { return *flags = !stream_of(stream)->follows_default, SUCCESS; }
int cudaStreamIsCapturing(void*, int* is_capturing) { return *is_capturing = 0, SUCCESS; }
int cudaStreamQuery(void* stream) { return work_before(stream_of(stream)).empty() ? SUCCESS : NOT_READY; }

int cudaStreamSynchronize(void* stream) {
    count_wait("spinning_stream");
    wait_for_all(work_before(stream_of(stream)));
    return SUCCESS;
}

int cudaStreamWaitEvent(void* stream, Event* event, u32) {
    enqueue(stream, [mark = event->mark] { mark.wait(); });
    return SUCCESS;
}

int cudaEventCreateWithFlags(Event** event, u32 flags) { return *event = new Event{flags, {}, {}}, context_status(); }
int cudaEventCreate(Event** event) { return cudaEventCreateWithFlags(event, 0); }
int cudaEventDestroy(Event* event) { return delete event, crash_status(); }
int cudaEventQuery(Event* event) { return event->mark.is_reached() ? SUCCESS : NOT_READY; }

int cudaEventRecord(Event* event, void* stream) {
    event->time = std::make_shared<std::chrono::steady_clock::time_point>();
    event->mark = enqueue(stream, [time = event->time] { *time = std::chrono::steady_clock::now(); });
    return crash_status();
}

int cudaEventRecordWithFlags(Event* event, void* stream, u32) { return cudaEventRecord(event, stream); }

int cudaEventSynchronize(Event* event) {
    count_wait(event->flags & EVENT_BLOCKING_SYNC ? "blocking_event" : "spinning_event");
    event->mark.wait();
    return crash_status();
}

// The host's time, which says nothing about a GPU's.
int cudaEventElapsedTime(float* milliseconds, Event* start, Event* end) {
    if (!start->time || !end->time || (start->flags | end->flags) & EVENT_DISABLE_TIMING) return INVALID_HANDLE;
    if (!start->mark.is_reached() || !end->mark.is_reached()) return NOT_READY;
    *milliseconds = std::chrono::duration<float, std::milli>(*end->time - *start->time).count();
    return SUCCESS;
}

// ---- Modules and launches

int cuModuleLoadData(LoadedModule** loaded, const char* ptx) {
    if (int status = context_status()) return status;
    const char* path = translate(ptx);
    void* library = path ? dlopen(path, RTLD_NOW) : nullptr;
    if (!library) stop("cannot load a translated module: %s", path ? dlerror() : "the translation failed");
    *loaded = new LoadedModule{static_cast<const Module*>(dlsym(library, "ptx_module")), {}};
    std::lock_guard lock(state.mutex);
    for (u32 i = 0; i < (*loaded)->code->variable_count; i++) {
        const Variable& variable = (*loaded)->code->variables[i];
        char* start = map_region({variable.bytes, current_gpu});
        memset(start, 0, variable.bytes);
        memcpy(start, variable.initial, variable.initial_bytes);
        (*loaded)->variables.push_back({start, variable.bytes});
    }
    return SUCCESS;
}

int cuModuleUnload(LoadedModule*) { return crash_status(); }

int cuModuleGetFunction(Function** function, LoadedModule* module, const char* name) {
    for (u32 i = 0; i < module->code->kernel_count; i++) {
        const Kernel* kernel = module->code->kernels[i];
        if (strcmp(kernel->name, name)) continue;
        *function = new Function{kernel, module, SHARED_BYTES - static_shared_bytes(*kernel)};
        return SUCCESS;
    }
    return NOT_FOUND;
}

int cuModuleGetGlobal_v2(char** start, u64* bytes, LoadedModule* module, const char* name) {
    for (u32 i = 0; i < module->code->variable_count; i++) {
        if (strcmp(module->code->variables[i].name, name)) continue;
        if (start) *start = module->variables[i].start;
        if (bytes) *bytes = module->variables[i].bytes;
        return SUCCESS;
    }
    return NOT_FOUND;
}

// Registers and the like are decided by ptxas, and read as 0.
int cuFuncGetAttribute(int* value, int attribute, Function* function) {
    switch (attribute) {
        case 0: *value = function->kernel->max_threads; break;
        case 1: *value = static_shared_bytes(*function->kernel); break;
        case 3: *value = function->kernel->local_bytes; break;
        case 8: *value = function->max_dynamic_shared_bytes; break;
        default: *value = 0;
    }
    return SUCCESS;
}

int cuFuncSetAttribute(Function* function, int attribute, int value) {
    constexpr int MAX_DYNAMIC_SHARED = 8;
    if (attribute != MAX_DYNAMIC_SHARED) return SUCCESS;
    if (value + static_shared_bytes(*function->kernel) > OPT_IN_SHARED_BYTES) return INVALID_VALUE;
    function->max_dynamic_shared_bytes = value;
    return SUCCESS;
}

int cuLaunchKernel(Function* function, u32 grid_x, u32 grid_y, u32 grid_z, u32 block_x, u32 block_y, u32 block_z,
                   u32 shared_bytes, void* stream, char** arguments, void**) {
    if (int status = crash_status()) return status;
    const Kernel* kernel = function->kernel;
    Dim grid{grid_x, grid_y, grid_z}, block{block_x, block_y, block_z};
    if (!can_launch(*function, grid, block, shared_bytes)) return INVALID_VALUE;
    std::vector<char> params(kernel->parameter_bytes);
    for (u32 i = 0; i < kernel->parameter_count; i++)
        memcpy(&params[kernel->parameters[i].offset], arguments[i], kernel->parameters[i].bytes);
    Launch launch{kernel, grid, block, shared_bytes, params, function->module->variables.data(),
                  regions_seen_by(stream_of(stream)->device), setting("JITTER") != 0};
    enqueue(stream, [launch = std::move(launch)]() mutable { execute(launch); });
    return SUCCESS;
}

}  // extern "C"
