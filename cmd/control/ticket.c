#include "cmd/control/ticket.h"

#include <errno.h>
#include <pthread.h>
#include <sodium.h>
#include <string.h>

#include "base/error.h"

struct claim {
	uint64_t dir, in_hidden_tree;
};

struct signed_claim {
	struct claim claim;
	uint8_t tag[crypto_auth_BYTES];
};

_Static_assert(2 * sizeof(struct signed_claim) < CONTROL_TICKET_MAX, "a ticket is hexadecimal");

static uint8_t secret[crypto_auth_KEYBYTES];

static void choose_secret(void)
{
	crypto_auth_keygen(secret);
}

static const uint8_t *get_secret(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, choose_secret);
	return secret;
}

void ticket_issue(cowfs_node dir, bool in_hidden_tree, struct control_ticket *ticket)
{
	struct signed_claim made = { .claim = { dir, in_hidden_tree } };

	*ticket = (struct control_ticket){ .magic = CONTROL_MAGIC };
	crypto_auth(made.tag, (const uint8_t *)&made.claim, sizeof(made.claim), get_secret());
	sodium_bin2hex(ticket->text, sizeof(ticket->text), (const uint8_t *)&made, sizeof(made));
}

int ticket_redeem(const char *text, cowfs_node *dir, bool *in_hidden_tree)
{
	struct signed_claim shown = { 0 };

	if (sodium_hex2bin((uint8_t *)&shown, sizeof(shown), text, strlen(text), NULL, NULL,
			   NULL) ||
	    crypto_auth_verify(shown.tag, (const uint8_t *)&shown.claim, sizeof(shown.claim),
			       get_secret()))
		return error_set(-EXDEV, "is not in the same mount as the other path");
	*dir = shown.claim.dir;
	*in_hidden_tree = shown.claim.in_hidden_tree;
	return 0;
}
