/* Starts a program on the Cortex-M4 of qemu's mps2-an386 board. */
#include <stdint.h>

void _start(void);

static void reset(void)
{
    /* Switch the floating-point unit on. */
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
    _start();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*reset)(void);
} vectors = {0x20400000, reset};
