/* The list of rows. */
#include "rows.h"

const struct row rows[] = {
    {"wait-resource", "500 processes wait for one resource", &waiting_cost, 500, RESOURCE, NO_LOCK},
    {"wait-keys", "500 processes wait, each for its own key", &waiting_cost, 500, KEY, NO_LOCK},
    {"wait-ecbs", "500 processes wait, each on its own ECB", &waiting_cost, 500, ECB, NO_LOCK},
    {"death-key", "From the kill of a key's holder to its waiter's return", &death_delay, 0, KEY,
     ROBUST_MUTEX},
    {"death-reader", "From the kill of a key's reader", &death_delay, 0, READ_KEY, NO_LOCK},
    {"death-resource", "From the kill of a resource's holder", &death_delay, 0, RESOURCE, NO_LOCK},
    {"death-crowded", "From the kill of a key's holder, beside 1,000 idle members", &death_delay,
     1000, KEY, NO_LOCK},
    {"try-key", "A failed try of a key held alone, beside 1,000 members", &failed_try, 1000, KEY,
     ROBUST_MUTEX},
    {"try-reader", "A failed try of a key held by a reader, beside 1,000 members", &failed_try, 1000,
     READ_KEY, NO_LOCK},
    {"try-resource", "A failed ENQ RET=USE, beside 1,000 members", &failed_try, 1000, RESOURCE,
     NO_LOCK},
    {"queue", "Processes queued for one resource take it, release it and exit", &queue_drain, 1000,
     RESOURCE, FLOCK},
    {"address-space", "`udg_attach`, a common area and a first lock", &address_space, 0, KEY, NO_LOCK},
};

const size_t row_count = COUNT(rows);
