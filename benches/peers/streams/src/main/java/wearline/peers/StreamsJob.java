package wearline.peers;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** Arguments: brokers, input topic, group (also the output topic), commit interval in ms, state folder. */
public final class StreamsJob implements Processor<Bytes, byte[], Bytes, byte[]> {
    private final Reading reading = new Reading();
    private ProcessorContext<Bytes, byte[]> context;
    private KeyValueStore<Bytes, byte[]> machines;

    public static void main(String[] arguments) {
        Properties settings = new Properties();
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("application.id", arguments[2]);
        settings.put("commit.interval.ms", arguments[3]);
        settings.put("state.dir", arguments[4]);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("default.key.serde", Serdes.BytesSerde.class);
        settings.put("default.value.serde", Serdes.ByteArraySerde.class);
        settings.put("max.poll.records", 5_000);
        // Larger than a poll, or the partition is paused and resumed at every poll.
        settings.put("buffered.records.per.partition", 10_000);
        settings.put("compression.type", "lz4");
        settings.put("enable.metrics.push", false);

        var store = Stores.keyValueStoreBuilder(
                Stores.inMemoryKeyValueStore("machines"), Serdes.Bytes(), Serdes.ByteArray());
        Topology topology = new Topology()
                .addSource("readings", arguments[1])
                .addProcessor("project", StreamsJob::new, "readings")
                .addStateStore(store.withCachingEnabled(), "project")
                .addSink("projections", arguments[2], "project");
        KafkaStreams streams = new KafkaStreams(topology, settings);
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.setStateListener((state, previous) -> System.out.println(state));
        streams.start();
    }

    @Override
    public void init(ProcessorContext<Bytes, byte[]> context) {
        this.context = context;
        machines = context.getStateStore("machines");
    }

    @Override
    public void process(Record<Bytes, byte[]> record) {
        try {
            if (!reading.parse(record.value())) {
                return;
            }
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        byte[] state = machines.get(record.key());
        if (state == null) {
            state = Machine.newState();
        }
        byte[] projection = Machine.apply(state, reading);
        machines.put(record.key(), state);
        if (projection != null) {
            context.forward(record.withValue(projection));
        }
    }
}
