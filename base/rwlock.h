/* Reader-writer locks that readers cannot starve a writer of. Neither side is recursive. */
#pragma once

#include <pthread.h>

#define RWLOCK_INITIALIZER PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP
