/* xxHash for bulk data. Where the library can, it uses the processor's widest vectors. */
#pragma once

#include <xxhash.h>

#if __has_include(<xxh_x86dispatch.h>) && defined(__x86_64__)
#include <xxh_x86dispatch.h>
#endif
