import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses settings as hosted services do. The start of a topic's name chooses the rules. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String topic = request.topic();
        request.configs().forEach((key, value) -> {
            boolean isTooLarge = key.equals("max.message.bytes") && Integer.parseInt(value) > 8 << 20;
            if (topic.startsWith("capped") && (isTooLarge || key.startsWith("segment."))
                    || topic.startsWith("strict") && !key.equals("cleanup.policy")
                    || topic.startsWith("uncompacted") && value.equals("compact")) {
                throw new PolicyViolationException(key + " is not allowed");
            }
        });
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
