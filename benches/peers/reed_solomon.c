// Prints libfec's time for one RS(240,220) codeword of DOCSIS, clean and with as many errors as it can correct.
#include "liquid/common.h"

#include <fec.h>

enum { LENGTH = 240, PARITY = 20, CODEWORDS = 2048, ROUNDS = 20 };

static uint8_t sent[CODEWORDS][LENGTH], received[CODEWORDS][LENGTH], decoded[CODEWORDS][LENGTH];

static void corrupt(int errors) {
    memcpy(received, sent, sizeof sent);
    for (int word = 0; word < CODEWORDS; word++) {
        for (int made = 0; made < errors;) {
            int at = rand() % LENGTH;
            if (received[word][at] == sent[word][at]) {
                received[word][at] ^= 1 + rand() % 255;
                made++;
            }
        }
    }
}

// The fastest round counts.
static double codeword_ns(void *codec, int errors) {
    corrupt(errors);
    double best_s = 1e9;
    for (int round = 0; round < ROUNDS; round++) {
        memcpy(decoded, received, sizeof received);
        int corrected = 0;
        double began_s = cpu_seconds();
        for (int word = 0; word < CODEWORDS; word++)
            corrected += decode_rs_char(codec, decoded[word], NULL, 0);
        double took_s = cpu_seconds() - began_s;
        best_s = took_s < best_s ? took_s : best_s;
        require(corrected == errors * CODEWORDS && memcmp(decoded, sent, sizeof sent) == 0, "libfec decoded wrongly");
    }
    return best_s * 1e9 / CODEWORDS;
}

int main(void) {
    void *codec = init_rs_char(8, 0x11D, 0, 1, PARITY, 255 - LENGTH);
    require(codec != NULL, "libfec refuses the code");
    for (int word = 0; word < CODEWORDS; word++) {
        for (int i = 0; i < LENGTH - PARITY; i++)
            sent[word][i] = rand();
        encode_rs_char(codec, sent[word], sent[word] + LENGTH - PARITY);
    }
    double clean_ns = codeword_ns(codec, 0);
    printf("{\"clean_ns\": %.1f, \"errors_ns\": %.1f}\n", clean_ns, codeword_ns(codec, PARITY / 2));
    return 0;
}
