/* Runs the replay in the file REPLAY on QEMU's mps2-an386, a Cortex-M4F, and prints the
 * instructions that each call of STEP takes. QEMU must run with -icount shift=7, which makes every
 * instruction last 128 ns, so that the board's timer counts them. */
#include <stdint.h>
#include <stdio.h>

#include "ctl.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define FPU_ACCESS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
enum { TICK_NS = 40, INSTRUCTION_NS = 128 };

void _start(void); /* the C library's, which calls main */

static void reset(void)
{
    FPU_ACCESS = 0xF << 20;
    TIMER_RELOAD = UINT32_MAX;
    TIMER_CONTROL = 1;
    _start();
}

__attribute__((used, section(".vectors"))) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset};

#ifdef STEP
/* Those that have run while the timer counted down from its top. */
static unsigned long instructions(uint32_t timer)
{
    return (unsigned long)((uint64_t)(UINT32_MAX - timer) * TICK_NS / INSTRUCTION_NS);
}

/* Before main: a known count, by which the caller checks the method, and the size of the state. */
__attribute__((constructor)) static void calibrate(void)
{
    TIMER_VALUE = UINT32_MAX;
    __asm__ volatile(".rept 1000\nnop\n.endr");
    printf("thousand %lu\n", instructions(TIMER_VALUE));
    printf("state %lu\n", (unsigned long)sizeof(ctl_state));
}

/* The stack is filled with a mark before a call. The deepest word that has lost it gives its use. */
enum { MARKED_WORDS = 4096, MARK = 0x5AFE57AC, CALLS_BETWEEN_MARKS = 50 };
static unsigned calls;

#define ctl_COUNTED(...)                                                   \
    ({                                                                     \
        ctl_status status;                                                 \
        volatile uint32_t *stack;                                          \
        __asm__ volatile("mov %0, sp" : "=r"(stack));                      \
        int depth = calls++ % CALLS_BETWEEN_MARKS == 1 ? MARKED_WORDS : 0; \
        for (int word = 1; word <= depth; ++word) stack[-word] = MARK;     \
        TIMER_VALUE = UINT32_MAX;                                          \
        status = STEP(__VA_ARGS__);                                        \
        const uint32_t timer = TIMER_VALUE;                                \
        while (depth && stack[-depth] == MARK) --depth;                    \
        printf("step %lu\nstack %d\n", instructions(timer), 4 * depth);    \
        status;                                                            \
    })
#endif

#include REPLAY
