/* A Modbus skid on libmodbus, with a chemostat behind it that moves an hour for each heartbeat.
 * usage: skid tcp PORT, or skid rtu DEVICE. On a serial line it is unit 7.
 *
 * holding 0-1  pump, L/h, float CDAB      input 0-1   sulphate, mg/L, float ABCD
 * holding 2    heartbeat                  input 2-3   hours, uint32
 * coil 3       any                        input 10-17 123456.0 as ABCD, CDAB, BADC and DCBA
 * discrete 9   the sulphate is valid      input 18-20 -2 as int16, and as int32
 */
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static double sulphate = 5, biomass = 0.12;
static uint32_t hours;

static void show(modbus_mapping_t *map) {
  float value = 1000 * sulphate;
  uint32_t bits;
  memcpy(&bits, &value, 4);
  uint16_t cells[] = {bits >> 16, bits, hours >> 16, hours};
  memcpy(map->tab_input_registers, cells, sizeof cells);
}

static void step(modbus_mapping_t *map) {
  uint32_t bits = (uint32_t)map->tab_registers[1] << 16 | map->tab_registers[0];
  float pump;
  memcpy(&pump, &bits, 4);
  double dilution = pump / 100; /* 1/h, in 100 L */
  for (int i = 0; i < 100; i++) {
    double growth = 0.035 * sulphate / (0.9 + sulphate) * biomass;
    sulphate += (dilution * (5.25 - sulphate) - growth / 0.25) / 100;
    biomass += (growth - dilution * biomass) / 100;
  }
  hours++;
}

int main(int count, char **arguments) {
  int is_tcp = count == 3 && !strcmp(arguments[1], "tcp"), listener = -1;
  modbus_t *line = is_tcp ? modbus_new_tcp("127.0.0.1", atoi(arguments[2]))
                          : modbus_new_rtu(arguments[2], 19200, 'N', 8, 1);
  if (is_tcp ? (listener = modbus_tcp_listen(line, 1)) < 0
             : modbus_set_slave(line, 7) || modbus_connect(line)) {
    fprintf(stderr, "%s\n", modbus_strerror(errno));
    return 1;
  }
  modbus_mapping_t *map = modbus_mapping_new(4, 10, 3, 21);
  uint16_t fixed[] = {0x47F1, 0x2000, 0x2000, 0x47F1, 0xF147, 0x0020,
                      0x0020, 0xF147, 0xFFFE, 0xFFFF, 0xFFFE};
  memcpy(map->tab_input_registers + 10, fixed, sizeof fixed);
  map->tab_input_bits[9] = 1;
  show(map);
  puts("READY");
  fflush(stdout);
  for (;;) {
    if (is_tcp) modbus_tcp_accept(line, &listener);
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    for (int size; (size = modbus_receive(line, request)) >= 0;) {
      uint16_t beat = map->tab_registers[2];
      if (size) modbus_reply(line, request, size, map);
      if (map->tab_registers[2] != beat) step(map);
      show(map);
    }
    if (is_tcp) modbus_close(line);
  }
}
