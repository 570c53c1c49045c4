/* What CMSIS-DSP needs of CMSIS-Core, in terms of the compiler's own Arm intrinsics. */
#ifndef CMSIS_COMPILER_STAND_IN_H
#define CMSIS_COMPILER_STAND_IN_H

#include <arm_acle.h>
#include <stdint.h>

#define __ASM __asm__
#define __INLINE inline
#define __STATIC_INLINE static inline
#define __STATIC_FORCEINLINE static inline __attribute__((always_inline))
#define __ALIGNED(bytes) __attribute__((aligned(bytes)))
#define __PACKED __attribute__((packed))
#define __RESTRICT __restrict
#define __WEAK __attribute__((weak))

#define __CLZ(x) ((uint8_t)((x) ? __builtin_clz(x) : 32))
#define __ROR(x, n) ((uint32_t)(x) >> ((n) & 31) | (uint32_t)(x) << (-(n) & 31))
#define __PKHBT(a, b, n) (((uint32_t)(a) & 0xFFFFu) | ((uint32_t)(b) << (n) & 0xFFFF0000u))
#define __PKHTB(a, b, n) (((uint32_t)(a) & 0xFFFF0000u) | ((uint32_t)(b) >> (n) & 0xFFFFu))
#define __SMMLA(a, b, sum) ((int32_t)((sum) + ((int64_t)(a) * (b) >> 32)))
#define __SXTB16_RORn(x, n) __sxtb16(__ROR(x, n))

#define __SSAT __ssat
#define __USAT __usat
#define __QADD __qadd
#define __QSUB __qsub
#define __QADD8 __qadd8
#define __QSUB8 __qsub8
#define __QADD16 __qadd16
#define __QSUB16 __qsub16
#define __SHADD16 __shadd16
#define __SHSUB16 __shsub16
#define __QASX __qasx
#define __QSAX __qsax
#define __SHASX __shasx
#define __SHSAX __shsax
#define __SMUAD __smuad
#define __SMUADX __smuadx
#define __SMUSD __smusd
#define __SMUSDX __smusdx
#define __SMLAD __smlad
#define __SMLADX __smladx
#define __SMLSD __smlsd
#define __SMLSDX __smlsdx
#define __SMLALD __smlald
#define __SMLALDX __smlaldx
#define __SMLSLD __smlsld
#define __SXTB16 __sxtb16

#endif
