#include "base/nbd/library.h"

#include <dlfcn.h>
#include <pthread.h>

#include "base/error.h"

struct libnbd libnbd;
static bool loaded;

#define LOOK_UP(name) loaded &= (libnbd.name = dlsym(library, "nbd_" #name)) != NULL;

static void load(void)
{
	void *library = dlopen("libnbd.so.0", RTLD_NOW);

	loaded = library;
	if (library) {
		LIBNBD_FUNCTIONS(LOOK_UP)
	}
}

int libnbd_load(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, load);
	return loaded ? 0 : error_set(-ELIBACC, "NBD needs libnbd 1.12 or later; install libnbd0");
}
