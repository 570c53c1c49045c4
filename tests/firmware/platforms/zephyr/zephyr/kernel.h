/* What the sample uses of Zephyr's kernel. The program ends after 0.2 s of sleep. */
#include <stdio.h>
#include <stdlib.h>

#define printk printf
#define ARRAY_SIZE(array) (sizeof(array) / sizeof *(array))
#define K_USEC(time) (time)

static inline void k_sleep(unsigned long long time)
{
    static unsigned long long slept;
    if ((slept += time) > 200000) {
        exit(0);
    }
}
