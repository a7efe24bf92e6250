package wearline.peers;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.time.Instant;

/** Window means, moving ranges, mean speeds and the earliest date, over one flat byte array for each machine. */
public final class Machine {
    private static final long WINDOW_MILLIS = 60_000;
    private static final double NOMINAL = 0.5;
    private static final double MAINTAIN_AT = 8;
    private static final double LIMIT = 10;

    // The array holds the open window's start, then these doubles for each parameter.
    private static final int COUNT = 0;
    private static final int VALUE_SUM = 8;
    private static final int OFFSET_SUM = 16;
    private static final int LAST_MEAN = 24;
    private static final int FIRST_VALUE = 32;
    private static final int FIRST_MILLIS = 40;
    private static final int SLOT_BYTES = 48;
    private static final int SLOTS = Reading.ELEMENTS.length * Reading.PARAMETERS.length;

    private Machine() {}

    public static byte[] newState() {
        return new byte[Long.BYTES + SLOTS * SLOT_BYTES];
    }

    /** Adds a reading to the state, in place. Returns a JSON projection if that closed a window, or else null. */
    public static byte[] apply(byte[] bytes, Reading reading) {
        ByteBuffer state = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
        long window = state.getLong(0);
        byte[] projection = null;
        if (reading.millis >= window + WINDOW_MILLIS) {
            if (window != 0) {
                projection = close(state, reading);
            }
            window = reading.millis - reading.millis % WINDOW_MILLIS;
            state.putLong(0, window);
        }
        int at = Long.BYTES + reading.slot * SLOT_BYTES;
        if (state.getDouble(at + FIRST_MILLIS) == 0) {
            state.putDouble(at + FIRST_MILLIS, reading.millis);
            state.putDouble(at + FIRST_VALUE, reading.value);
            state.putDouble(at + LAST_MEAN, reading.value);
        }
        state.putDouble(at + COUNT, state.getDouble(at + COUNT) + 1);
        state.putDouble(at + VALUE_SUM, state.getDouble(at + VALUE_SUM) + reading.value);
        state.putDouble(at + OFFSET_SUM, state.getDouble(at + OFFSET_SUM) + (reading.millis - window));
        return projection;
    }

    private static byte[] close(ByteBuffer state, Reading reading) {
        StringBuilder json = new StringBuilder(2048);
        json.append("{\"machine\":\"").append(reading.machine);
        json.append("\",\"time\":\"").append(Instant.ofEpochMilli(reading.millis)).append("\",\"parameters\":[");
        double earliest = Double.POSITIVE_INFINITY;
        String separator = "";
        for (int slot = 0; slot < SLOTS; slot++) {
            if (state.getDouble(Long.BYTES + slot * SLOT_BYTES + COUNT) > 0) {
                earliest = Math.min(earliest, closeParameter(state, slot, json.append(separator)));
                separator = ",";
            }
        }
        json.append("],\"due\":");
        json.append(Double.isFinite(earliest) ? "\"" + Instant.ofEpochMilli((long) earliest) + "\"" : "null");
        return json.append('}').toString().getBytes(StandardCharsets.UTF_8);
    }

    /** Returns the parameter's due time, or infinity if it is not wearing. */
    private static double closeParameter(ByteBuffer state, int slot, StringBuilder json) {
        int at = Long.BYTES + slot * SLOT_BYTES;
        double count = state.getDouble(at + COUNT);
        double mean = state.getDouble(at + VALUE_SUM) / count;
        double millis = state.getLong(0) + state.getDouble(at + OFFSET_SUM) / count;
        double age = millis - state.getDouble(at + FIRST_MILLIS);
        double speed = age > 0 ? (wear(mean) - wear(state.getDouble(at + FIRST_VALUE))) / age : 0;
        json.append("{\"element\":\"").append(Reading.ELEMENTS[slot / Reading.PARAMETERS.length]);
        json.append("\",\"parameter\":\"").append(Reading.PARAMETERS[slot % Reading.PARAMETERS.length]);
        json.append("\",\"value\":").append(mean);
        json.append(",\"moving_range\":").append(Math.abs(mean - state.getDouble(at + LAST_MEAN)));
        json.append(",\"speed_per_hour\":").append(speed * 3.6e6).append('}');
        state.putDouble(at + LAST_MEAN, mean);
        state.putDouble(at + COUNT, 0).putDouble(at + VALUE_SUM, 0).putDouble(at + OFFSET_SUM, 0);
        return speed > 0 ? millis + (wear(MAINTAIN_AT) - wear(mean)) / speed : Double.POSITIVE_INFINITY;
    }

    private static double wear(double value) {
        return (value - NOMINAL) / (LIMIT - NOMINAL);
    }
}
