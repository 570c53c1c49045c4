/* What the example sketch uses of Arduino's API, and the macros that most often clash with others.
 */
#pragma once
#include <stdint.h>
#include <stdio.h>

#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define abs(x) ((x) < 0 ? -(x) : (x))
#define round(x) ((long)((x) + 0.5))
#define sq(x) ((x) * (x))
#define bit(n) (1ul << (n))
#define word(...) makeWord(__VA_ARGS__)
#define constrain(x, low, high) min(max(x, low), high)
enum { A0 = 14 };

uint32_t micros();
uint32_t millis();
int analogRead(int pin);
void setup();
void loop();

struct Console {
    void begin(long) const
    {
    }
    explicit operator bool() const
    {
        return true;
    }
    void print(const char *text) const
    {
        fputs(text, stdout);
    }
    void print(unsigned long number) const
    {
        printf("%lu", number);
    }
    void print(double number, int digits) const
    {
        printf("%.*f", digits, number);
    }
    void println(const char *text) const
    {
        puts(text);
    }
};
extern const Console Serial;
