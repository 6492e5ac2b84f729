/* Memory for keys and passphrases: locked, left out of core dumps, guarded, and wiped when freed.
 */
#pragma once

#include "base/util.h"

/* Zeroed, or NULL. If the limit on locked memory is too low, that is logged and work goes on. */
void *secret_alloc(size_t size);
void secret_free(void *secret);

/* Wipes what the functions that the caller has returned from left on the stack. */
void secret_wipe_stack(void);
