// Prints libfec's time for one RS(240,220) codeword of DOCSIS, clean and with as many errors as it can correct.
#include "liquid/common.h"

#include <fec.h>

enum { CODEWORD_BYTES = 240, PARITY_BYTES = 20, CODEWORDS = 2048, ROUNDS = 20 };

static uint8_t sent[CODEWORDS][CODEWORD_BYTES], received[CODEWORDS][CODEWORD_BYTES], decoded[CODEWORDS][CODEWORD_BYTES];

// Fills `received` with the codewords of `sent`, each with so many wrong bytes.
static void corrupt(int errors) {
    memcpy(received, sent, sizeof sent);
    for (int word = 0; word < CODEWORDS; word++) {
        for (int injected = 0; injected < errors;) {
            int position = rand() % CODEWORD_BYTES;
            if (received[word][position] == sent[word][position]) {
                received[word][position] ^= 1 + rand() % 255;
                injected++;
            }
        }
    }
}

// The time to decode one codeword that has so many errors, in the fastest round.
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
    void *codec = init_rs_char(RS_SYMBOL_BITS, RS_POLYNOMIAL, RS_FIRST_ROOT, RS_ROOT_STEP, PARITY_BYTES,
                               RS_FULL_LENGTH - CODEWORD_BYTES);
    require(codec != NULL, "libfec refuses the code");
    for (int word = 0; word < CODEWORDS; word++) {
        for (int i = 0; i < CODEWORD_BYTES - PARITY_BYTES; i++)
            sent[word][i] = rand();
        encode_rs_char(codec, sent[word], sent[word] + CODEWORD_BYTES - PARITY_BYTES);
    }
    double clean_ns = codeword_ns(codec, 0);
    double errors_ns = codeword_ns(codec, PARITY_BYTES / 2);
    printf("{\"clean_ns\": %.1f, \"errors_ns\": %.1f}\n", clean_ns, errors_ns);
    return 0;
}
