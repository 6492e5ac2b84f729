/* The entry point, alone in its file so that tests can link all the rest. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/heap.h"
#include "cmd/command.h"

int main(int argc, char **argv)
{
	/* Were a standard stream closed, a device would get its number, and messages with it. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
		/* cppcheck-suppress leakReturnValNotUsed ; it stays open as that stream */
		if (fcntl(fd, F_GETFD) < 0 && errno == EBADF && open("/dev/null", O_RDONLY) != fd)
			return EXIT_FAILURE;
	}

	/* An image that outgrows the file size limit is an error to report, not a reason to die. */
	signal(SIGXFSZ, SIG_IGN);
	heap_keep_trim();
	return command_main(argc, argv);
}
