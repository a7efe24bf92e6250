package wearline.peers;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.StreamReadFeature;
import java.io.IOException;
import java.time.LocalDate;
import java.util.Arrays;

/** One reading. Its fields are public so that Flink treats it as a POJO and not with Kryo. */
public final class Reading {
    static final String[] ELEMENTS = {"main-bearing", "gearbox", "drive-belt", "coolant-pump", "feed-screw"};
    static final String[] PARAMETERS = {"vibration", "motor_current"};

    private static final char[][] ELEMENT_LETTERS = letters(ELEMENTS);
    private static final char[][] PARAMETER_LETTERS = letters(PARAMETERS);
    private static final JsonFactory JSON =
            JsonFactory.builder().enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER).build();

    public String machine;
    public int slot;
    public long millis;
    public double value;

    /** Fills this reading from one JSON object. Returns false if it is not a reading of a known parameter. */
    public boolean parse(byte[] payload) throws IOException {
        int element = -1;
        int parameter = -1;
        try (JsonParser parser = JSON.createParser(payload)) {
            parser.nextToken();
            for (String field = parser.nextFieldName(); field != null; field = parser.nextFieldName()) {
                parser.nextToken();
                switch (field) {
                    case "machine" -> machine = parser.getText();
                    case "element" -> element = find(ELEMENT_LETTERS, parser);
                    case "parameter" -> parameter = find(PARAMETER_LETTERS, parser);
                    case "time" -> millis = millis(parser.getTextCharacters(), parser.getTextOffset());
                    case "value" -> value = parser.getDoubleValue();
                    default -> parser.skipChildren();
                }
            }
        }
        slot = element * PARAMETERS.length + parameter;
        return element >= 0 && parameter >= 0;
    }

    private static int find(char[][] names, JsonParser parser) throws IOException {
        char[] text = parser.getTextCharacters();
        int from = parser.getTextOffset();
        int to = from + parser.getTextLength();
        for (int index = 0; index < names.length; index++) {
            if (Arrays.equals(names[index], 0, names[index].length, text, from, to)) {
                return index;
            }
        }
        return -1;
    }

    /** Reads whole seconds in UTC, which is all that the workload sends. */
    private static long millis(char[] text, int at) {
        int year = pair(text, at) * 100 + pair(text, at + 2);
        long day = LocalDate.of(year, pair(text, at + 5), pair(text, at + 8)).toEpochDay();
        return (day * 86_400 + pair(text, at + 11) * 3_600 + pair(text, at + 14) * 60 + pair(text, at + 17)) * 1_000;
    }

    private static int pair(char[] text, int at) {
        return (text[at] - '0') * 10 + text[at + 1] - '0';
    }

    private static char[][] letters(String[] names) {
        return Arrays.stream(names).map(String::toCharArray).toArray(char[][]::new);
    }
}
