#include "libcow/copy/libarchive.h"

#include <dlfcn.h>
#include <pthread.h>

#include "base/error.h"

/* The name has stayed the same through all of version 3. */
#define LIBRARY_NAME "libarchive.so.13"

struct libarchive libarchive;
static bool loaded;

static void load(void)
{
	void *library = dlopen(LIBRARY_NAME, RTLD_LAZY | RTLD_LOCAL);

	loaded = library;
#define FIND(name) loaded = loaded && (libarchive.name = dlsym(library, "archive_" #name));
	LIBARCHIVE_FUNCTIONS(FIND)
#undef FIND
}

int libarchive_load(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, load);
	return loaded ? 0 : error_set(-ELIBACC, "cannot load " LIBRARY_NAME "; install libarchive");
}
