// Stands in for the Vulkan loader at LOADER, and makes the driver fail as a real one would.
//
// After FAIL_AFTER submissions, the call that FAIL_CALL names returns the VkResult in FAIL_RESULT. A lost device then
// fails every other call here too.

#include <dlfcn.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { DEVICE_LOST = -4 };

typedef void *(*Lookup)(void *, const char *);
// Each call here has at most five arguments, all passed as words.
typedef int (*Call)(void *, void *, void *, void *, void *);

static Lookup device_lookup;
static atomic_int submissions, lost;

// The VkResult with which the call of this name must fail now, or 0 if it may go on to the real driver.
static int fault(const char *name) {
    int result = atoi(getenv("FAIL_RESULT"));
    if (strcmp(name, getenv("FAIL_CALL")) != 0 || submissions < atoi(getenv("FAIL_AFTER"))) {
        submissions += strcmp(name, "vkQueueSubmit") == 0;
        return lost ? DEVICE_LOST : 0;
    }
    lost = result == DEVICE_LOST;
    return result;
}

#define CALLS(X) X(vkAllocateMemory) X(vkCreateBuffer) X(vkGetSemaphoreCounterValue) X(vkQueueSubmit) X(vkWaitSemaphores)

// For each call, defines a pointer to the real function and a wrapper that may fail in its place.
#define WRAP(call)                                                           \
    static Call real_##call;                                                 \
    static int failing_##call(void *a, void *b, void *c, void *d, void *e) { \
        int result = fault(#call);                                           \
        return result ? result : real_##call(a, b, c, d, e);                 \
    }
CALLS(WRAP)

// Replaces vkGetDeviceProcAddr, and hands out the wrappers.
static void *failing_device_lookup(void *device, const char *name) {
    void *found = device_lookup(device, name);
#define REPLACE(call)                        \
    if (found && strcmp(name, #call) == 0) { \
        real_##call = found;                 \
        return failing_##call;               \
    }
    CALLS(REPLACE)
    return found;
}

// The one entry point that wgpu looks up in the loader.
void *vkGetInstanceProcAddr(void *instance, const char *name) {
    Lookup lookup = dlsym(dlopen(LOADER, RTLD_NOW), "vkGetInstanceProcAddr");
    void *found = lookup(instance, name);
    if (found && strcmp(name, "vkGetDeviceProcAddr") == 0) {
        device_lookup = found;
        return failing_device_lookup;
    }
    return found;
}
